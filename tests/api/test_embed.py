import pickle

import mne
import numpy as np
import pytest

import ssl_eeg
from ssl_eeg.cli.main import main


def raw_of(channels, seconds=40):
    volts = 1e-5 * np.random.default_rng(0).normal(size=(len(channels), 128 * seconds))
    return mne.io.RawArray(volts, mne.create_info(channels, 128, "eeg"))


def test_the_file_holds_every_window_and_nan_for_a_flat_one(tmp_path, capsys):
    raw = raw_of(["C3", "C4"]).set_annotations(mne.Annotations([0, 20], 20, ["rest", "task"]))
    raw[:, 128 * 8 : 128 * 12] = 0
    raw.save(tmp_path / "sub-01_raw.fif")
    words = ["embed", "builtin:base", tmp_path / "sub-01_raw.fif", "--window", 4]
    words += ["--out", tmp_path / "e.npz"]
    assert main([*words, "--picture", tmp_path / "e.png"]) == 0
    assert "Embedded 9 of 10 windows" in capsys.readouterr().out
    arrays = np.load(tmp_path / "e.npz")
    assert set(arrays) == {"embeddings", "subject", "file", "onset", "label", "problem"}
    assert arrays["onset"].tolist() == list(range(0, 40, 4))
    assert arrays["label"].tolist() == ["rest"] * 5 + ["task"] * 5
    assert np.isnan(arrays["embeddings"]).any(axis=1).tolist() == [n == 2 for n in range(10)]
    assert arrays["problem"][2] and (tmp_path / "e.png").read_bytes().startswith(b"\x89PNG")
    assert main(words) == 2


def test_one_width_serves_every_cap_and_length_and_size_and_place_count():
    def embedded(raw, window=4, **options):
        return ssl_eeg.embed("builtin:base", raw, window=window, **options)["embeddings"]

    raw = raw_of(["Fz", "C3", "C4", "Oz"])
    pooled = embedded(raw)
    assert embedded(raw_of(["Cz"]), 0.3).shape[1] == embedded(raw, 30).shape[1] == pooled.shape[1]
    reordered = raw.copy().reorder_channels(raw.ch_names[::-1])
    np.testing.assert_allclose(embedded(reordered), pooled, atol=1e-4)
    assert np.abs(embedded(raw.copy().apply_function(lambda x: 2 * x)) - pooled).mean() > 0.02
    assert np.abs(embedded(raw_of(["Fz"])) - embedded(raw_of(["Oz"]))).mean() > 1e-3
    assert embedded(raw, per_channel=True).shape[:2] == (10, 4)
    with pytest.raises(ssl_eeg.InputError, match="mixes its channels"):
        ssl_eeg.embed("builtin:base-v1", raw, window=4, per_channel=True)


@pytest.mark.parametrize("pooling", ["window", "channel"])
def test_the_embedder_pools_as_embed_does_and_names_unusable_rows(cohort, pooling):
    epochs = cohort["01"][:8]
    epochs._data[3] = 0
    embedder = ssl_eeg.Embedder("builtin:base", pooling=pooling)
    rows = pickle.loads(pickle.dumps(embedder.fit(epochs))).transform(epochs)
    expected = ssl_eeg.embed("builtin:base", epochs, per_channel=pooling == "channel")["embeddings"]
    np.testing.assert_allclose(rows, np.nan_to_num(expected).reshape(8, -1), atol=1e-4)
    embedder.transform(epochs)
    assert np.flatnonzero(embedder.problems_).tolist() == [3]
