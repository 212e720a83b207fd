import mne
import numpy as np
import pandas as pd
import pytest
import torch
from sklearn.metrics import roc_auc_score

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint, read_manifest
from ssl_eeg.data.loading import load
from ssl_eeg.data.preprocessing.alignment import align
from ssl_eeg.models.inputs import layout_for, usable_signal
from ssl_eeg.settings.data import CleaningSettings, DataSettings


def test_it_computes_the_checkpoints_own_tokens(encoder, cohort):
    epochs, stored = cohort["06"], read_checkpoint(encoder).encoder
    module = ssl_eeg.load_encoder(encoder, epochs)
    recordings = load(epochs, DataSettings(), CleaningSettings(), purpose="train")
    layout = layout_for(stored, recordings)
    signal = torch.tensor(align(usable_signal(recordings, layout)))
    signal /= signal.square().mean(dim=(1, 2), keepdim=True).sqrt()
    expected = stored(signal, torch.tensor(layout.positions), torch.tensor(layout.times).float())
    found = module(torch.tensor(module.align(epochs)))
    assert found.shape == (len(epochs), module.n_tokens, module.width) and not module.training
    torch.testing.assert_close(found, expected, atol=1e-3, rtol=0)


def test_unit_batch_and_other_kinds_of_channel_change_nothing(encoder, cohort):
    epochs = cohort["06"][:4]
    volts = torch.tensor(epochs.get_data())
    expected = ssl_eeg.load_encoder(encoder, epochs)(volts)
    wider = torch.cat([torch.full_like(volts[:, :1], np.nan), volts * 1e6], dim=1)
    info = mne.create_info(["STI", *epochs.ch_names], 128, ["stim"] + ["eeg"] * volts.shape[1])
    like = mne.EpochsArray(wider.numpy(), info, tmin=epochs.tmin, verbose=False)
    found = ssl_eeg.load_encoder(encoder, like)(wider[:2])
    torch.testing.assert_close(found, expected[:2], atol=1e-3, rtol=0)


def test_it_trains_inside_braindecodes_classifier(encoder, cohort):
    from braindecode import EEGClassifier

    torch.manual_seed(0)
    module = ssl_eeg.load_encoder(encoder, cohort["01"], n_classes=2)
    before = [weight.clone() for weight in module.encoder.parameters()]
    trials = {name: module.align(epochs) for name, epochs in cohort.items()}
    errors = {
        name: (e.events[:, 2] == e.event_id["error"]).astype(int) for name, e in cohort.items()
    }
    test, truth = trials.pop("06"), errors.pop("06")
    classifier = EEGClassifier(
        module, optimizer=torch.optim.AdamW, lr=2e-3, batch_size=32, max_epochs=3, verbose=0
    )
    classifier.fit(np.concatenate(list(trials.values())), np.concatenate(list(errors.values())))
    logits = classifier.predict_proba(test)
    assert roc_auc_score(truth, logits[:, 1] - logits[:, 0]) > 0.75
    assert not any(map(torch.equal, before, classifier.module_.encoder.parameters()))
    assert classifier.predict(cohort["06"]).shape == truth.shape


def test_an_array_and_mistakes(encoder):
    trials = np.random.default_rng(0).normal(size=(3, 2, 250))
    module = ssl_eeg.load_encoder(encoder, trials, channels="C3,C4", rate=250, n_classes=4)
    assert module(torch.tensor(trials)).shape == (3, 4)
    for mistake, mend in [
        (lambda: module(torch.zeros(3, 2, 200)), "loaded for"),
        (lambda: module.align(trials * np.nan), "NaN"),
        (lambda: ssl_eeg.load_encoder(encoder, trials, channels="C3,C4"), "rate"),
        (lambda: ssl_eeg.load_encoder(encoder, trials, rate=250), "no known position"),
        (lambda: ssl_eeg.load_encoder(encoder, "recordings/"), "mne.Epochs"),
    ]:
        with pytest.raises(ssl_eeg.InputError, match=mend):
            mistake()


@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_56_channels_at_100_hz_fine_tune_on_a_muse(real_data, tmp_path):
    pool, recipe = real_data / "errp-speller", {"pretrain": {"steps": 3}}
    encoder = ssl_eeg.pretrain(pool, tmp_path / "encoder", subjects="2,7", config=recipe)
    first, second = sorted((real_data / "formats/muse-n170").rglob("*.csv"))
    ssl_eeg.finetune(encoder, first, tmp_path / "muse", events="house=1,face=2")
    manifest = read_manifest(tmp_path / "muse")
    assert len(manifest.pretraining.layouts[0].channels) == 56
    assert manifest.head.layout.channels == ("AF7", "AF8", "TP10", "TP9")
    codes = pd.read_csv(second).Marker0
    scored = ssl_eeg.predict(tmp_path / "muse", second).assign(
        face=codes[codes > 0].to_numpy() == 2
    )
    scored = scored.dropna(subset="p_face")
    assert len(scored) > 190 and roc_auc_score(scored.face, scored.p_face) > 0.55
