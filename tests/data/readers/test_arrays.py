"""Arrays in memory and in .npy, .npz and .mat files."""

import h5py
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import ssl_eeg
from ssl_eeg import InputError
from tests.data import signals
from tests.data.signals import NAMES, RATE, assert_same, one

DESCRIBED = {"channels": NAMES, "rate": RATE, "tmin": -0.2}
EVENTS = "bad=1,good=0"
CODES = np.array([1, 0, 0] * 4)


@pytest.fixture(scope="module")
def expected():
    return one(signals.epochs())


def test_what_an_array_does_not_say_comes_from_the_flags(tmp_path, expected):
    assert_same(one((expected.signal, expected.labels), **DESCRIBED), expected)
    np.savez(tmp_path / "a.npz", X=expected.signal, y=expected.labels, **DESCRIBED)
    assert_same(one(tmp_path / "a.npz"), expected)
    assert_same(one(np.load(tmp_path / "a.npz")), expected)
    np.save(tmp_path / "b.npy", signals.microvolts())
    assert len(one(tmp_path / "b.npy", "pretrain", **DESCRIBED)) == 20
    with pytest.raises(InputError, match="--rate"):
        one(expected.signal, channels=NAMES)
    with pytest.raises(InputError, match="names 2 channels, but it has 6"):
        one(expected.signal, channels="Fz,Cz", rate=RATE)


def test_pickled_arrays_are_never_loaded(tmp_path):
    np.save(tmp_path / "a.npy", np.array([{"any": "object"}]), allow_pickle=True)
    with pytest.raises(InputError, match="Cannot be read"):
        one(tmp_path / "a.npy", rate=RATE)


@pytest.mark.parametrize(
    "labels",
    [
        CODES[:, None],
        CODES[None].astype(float),
        np.eye(2)[CODES],
        CODES.astype(bytes),
        CODES[:, None].tolist(),
        pd.DataFrame({"class": CODES}),
        pd.Series(CODES, dtype="category"),
    ],
)
def test_labels_in_any_usual_shape(expected, labels):
    assert one((expected.signal, labels), **DESCRIBED).labels.tolist() == list(map(str, CODES))


def test_a_missing_label_is_no_class_and_a_wrong_count_is_refused(expected):
    labels = np.r_[np.nan, CODES[1:]]
    assert one((expected.signal, labels), **DESCRIBED).labels[:2].tolist() == ["", "0.0"]
    with pytest.raises(InputError, match="11 labels"):
        one((expected.signal, CODES[1:]), **DESCRIBED)


@pytest.mark.parametrize(
    ("signal", "labels"),
    [("X", "y"), ("X_train", "y_train"), ("sub-1_data", "sub-1_labels"), ("a", "a_labels")],
)
def test_labels_in_an_array_beside_the_signal(tmp_path, expected, signal, labels):
    folder = tmp_path / "arrays"
    folder.mkdir()
    np.save(folder / signal, expected.signal)
    np.save(folder / labels, CODES[:, None])
    for data in (folder, folder / f"{signal}.npy", sorted(folder.iterdir())):
        assert_same(one(data, events=EVENTS, **DESCRIBED), expected)
    ssl_eeg.prepare(folder, tmp_path / "store", **DESCRIBED)
    np.save(folder / labels, 1 - CODES)
    assert ssl_eeg.prepare(folder, tmp_path / "store", **DESCRIBED).read == 1


@pytest.mark.parametrize("order", [(0, 1, 2), (1, 2, 0), (2, 1, 0), (0, 2, 1)])
def test_matlab_arrays_in_any_axis_order(tmp_path, expected, order):
    variables = {"data": expected.signal.transpose(order), "labels": CODES.astype(float)}
    savemat(tmp_path / "a.mat", variables | {"srate": RATE, "ch_names": NAMES})  # padded text
    assert_same(one(tmp_path, events=EVENTS, tmin=-0.2), expected)


def test_a_matlab_struct_with_its_times_in_milliseconds(tmp_path, expected):
    fields = {"X": expected.signal, "y": expected.labels.astype(object), "fs": RATE}
    fields |= {"channels": np.array(NAMES, object), "times": 1000 * expected.layout.times}
    savemat(tmp_path / "a.mat", {"data": fields})
    assert_same(one(tmp_path), expected)


def test_matlab_version_7_3(tmp_path, expected):
    with h5py.File(tmp_path / "a.mat", "w", userblock_size=512) as file:
        for name, value in {"X": expected.signal, "y": CODES[None], "fs": [[RATE]]}.items():
            file[name] = np.array(value, float).T
            file[name].attrs["MATLAB_class"] = np.bytes_("double")
    with (tmp_path / "a.mat").open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")
    assert_same(one(tmp_path, events=EVENTS, channels=NAMES, tmin=-0.2), expected)


def test_an_axis_order_that_the_counts_do_not_settle_is_refused(expected):
    with pytest.raises(InputError, match="Transpose it"):
        one(expected.signal.transpose(1, 2, 0), **DESCRIBED)
    assert len(one(signals.microvolts().T, "pretrain", **DESCRIBED)) == 20
