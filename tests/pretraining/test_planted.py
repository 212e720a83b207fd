import numpy as np
import pytest
import torch
from sklearn.metrics import roc_auc_score
from torch.nn.functional import one_hot

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.checkpoints.location import locate
from ssl_eeg.devices import seeded
from ssl_eeg.pretraining.objectives import planted


def background(n_trials=64, n_channels=6, n_samples=120):
    signal = torch.randn(n_trials, n_channels, n_samples).cumsum(-1)
    return signal, torch.nn.functional.normalize(torch.randn(n_channels, 3), dim=1)


def test_the_loss_is_one_minus_the_auroc_where_scores_are_normal(monkeypatch):
    monkeypatch.setattr(planted, "CROSS_ENTROPY_WEIGHT", 0)
    labels = torch.arange(20000) % 2
    with seeded(0):
        scores = torch.randn(20000) + 0.8 * labels
    loss = planted.few_shot_loss(torch.stack([-scores, scores], dim=1)[None], labels)
    assert float(loss) == pytest.approx(1 - roc_auc_score(labels, scores), abs=0.005)


@pytest.mark.parametrize("name", planted.TASKS)
@pytest.mark.parametrize("shape", [(1, 1, 5), (3, 2, 40), (64, 70, 100)])
def test_any_batch_gives_finite_episodes(name, shape):
    with seeded(0):
        for _ in range(3):
            episodes = planted.make_episodes(name, *background(*shape))
            assert episodes.support.isfinite().all() and episodes.queries.isfinite().all()


@pytest.mark.parametrize("name", planted.TASKS)
def test_the_shipped_hypernetworks_decode_planted_effects_only_from_their_labels(name):
    hypernetwork = read_checkpoint("builtin:base").encoder.hypernetworks[name]
    losses = []
    with seeded(1), torch.no_grad():
        for _ in range(12):
            feature, support, labels, queries, truth = planted.make_episodes(name, *background())
            classifiers = [
                hypernetwork(feature, support, one_hot(given).float())
                for given in (labels, labels[torch.randperm(len(labels))])
            ]
            losses.append([planted.few_shot_loss(c.logits(queries), truth) for c in classifiers])
    true, shuffled = np.mean(losses, axis=0)
    assert true < shuffled - 0.02


@pytest.mark.usefixtures("no_pictures")
def test_the_default_goes_on_from_the_shipped_encoder(workspace, tmp_path):
    base = read_checkpoint("builtin:base")
    recipe = {"pretrain": {"steps": 4}}
    encoder = read_checkpoint(
        ssl_eeg.pretrain(workspace / "recordings", tmp_path / "e", config=recipe)
    )
    assert encoder.manifest.pretraining.method == "planted"
    assert encoder.manifest.pretraining.earlier[-1].data == base.manifest.pretraining.data
    assert np.isin(base.fingerprints, encoder.fingerprints).all()
    before, after = (c.encoder.hypernetworks["waveform"].gates.weight for c in (base, encoder))
    assert 0 < (after - before).norm() < 0.5 * before.norm()


def test_the_shipped_encoder_is_small_credits_its_data_and_holds_no_tasks_statistics():
    folder = locate("builtin:base")
    assert sum(file.stat().st_size for file in folder.iterdir()) < 5e6
    card = (folder / "README.md").read_text()
    assert all(name in card for name in ("Begleiter", "Zyma", "Schalk", "Thielen", "Papakostas"))
    assert not read_checkpoint("builtin:base").statistics


@pytest.mark.parametrize("channels", [["FCz"], ["Fz", "Cz", "Pz"], "eeg"])
@pytest.mark.usefixtures("no_estimate")
def test_the_shipped_encoder_decodes_20_trials_on_any_cap(cohort, tmp_path, channels):
    epochs = cohort["06"].copy().pick(channels)
    model = ssl_eeg.finetune("builtin:base", epochs[:50], tmp_path / "m", trials=20)
    truth = epochs.events[50:, 2] == epochs.event_id["error"]
    assert roc_auc_score(truth, ssl_eeg.predict(model, epochs[50:])["p_error"]) > 0.65


def test_the_shipped_encoder_finds_flicker_that_it_is_not_told_of():
    random, times = np.random.default_rng(0), np.arange(200) / 100
    hertz = np.tile([11, 14.5, 19, 23], 25)
    flicker = np.sin(2 * np.pi * (hertz[:, None, None] * times + random.random((100, 1, 1))))
    signal, names = random.normal(size=(100, 3, 200)) + 0.25 * flicker, hertz.astype(str)
    classifier = ssl_eeg.Classifier("builtin:base", channels="O1,Oz,O2", rate=100)
    assert (
        classifier.fit(signal[:20], names[:20]).score(signal[20:], names[20:]) > 0.6
    )  # chance is 0.25
