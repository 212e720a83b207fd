"""The variables in .npy, .npz and .mat files. Nothing is unpickled."""

import math
from collections.abc import Collection
from contextlib import nullcontext, suppress
from pathlib import Path
from typing import IO, Any
from zipfile import ZipFile, is_zipfile

import numpy as np

from ssl_eeg.data.io.contents import refuse_oversized_recording
from ssl_eeg.errors import InputError


def load_numpy(path: Path, needed: Collection[str] = ()) -> dict[str, Any]:
    """An .npy file's array as `x`, or an .npz file's. Those not `needed` are None if pickled."""
    if path.suffix.lower() == ".npy" or not is_zipfile(path):
        with path.open("rb") as file:
            _refuse_cut_short(file, path.stat().st_size, path)
    else:
        with ZipFile(path) as archive:
            for member in archive.infolist():
                with archive.open(member) as inner:
                    _refuse_cut_short(inner, member.file_size, path)
    loaded = np.load(path, allow_pickle=False)
    if isinstance(loaded, np.ndarray):
        return {"x": loaded}
    variables = dict.fromkeys(loaded)
    with loaded:
        for key in variables:
            with nullcontext() if key.lower() in needed else suppress(ValueError):
                variables[key] = loaded[key]
    return variables


def _refuse_cut_short(file: IO[bytes], size: int, path: Path) -> None:
    """NumPy sets aside the memory that a header asks for before it finds the data missing."""
    formats = np.lib.format
    try:
        is_first = formats.read_magic(file) == (1, 0)
        read = formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
        shape, _, dtype = read(file)
    except ValueError:  # loading it will say what is wrong
        return
    if not dtype.hasobject and (claimed := math.prod(shape) * dtype.itemsize) > size - file.tell():
        raise InputError(
            f"{path} is cut short: its header promises {claimed:,} bytes, but it holds {size:,}. "
            "Copy it again."
        )
    refuse_oversized_recording(math.prod(shape))


def load_matlab(path: Path, signal_names: Collection[str]) -> dict[str, dict[str, Any]]:
    """Each recording's variables, among them the fields of structs, by the name of its struct."""
    from pymatreader import read_mat

    shared, structs = {}, {}
    for key, value in read_mat(path).items():
        if isinstance(value, dict) and key != "chanlocs":
            structs[key] = value
        elif isinstance(value, list) and value and all(isinstance(one, dict) for one in value):
            structs |= {f"{key}{number}": one for number, one in enumerate(value, 1)}
        elif not key.startswith("__"):
            shared[key] = value
    recordings = {
        key: struct
        for key, struct in structs.items()
        if any(
            name.lower() in signal_names and getattr(value, "ndim", 0) > 1
            for name, value in struct.items()
        )
    }
    if len(recordings) < 2:
        recordings = {"": {}}
    for key in structs.keys() - recordings.keys() if "" not in recordings else structs:
        shared = structs[key] | shared
    return {key: shared | struct for key, struct in recordings.items()}


def matlab_header(path: Path) -> list[tuple[str, tuple[int, ...], bool]]:
    """Each variable's name and shape, and whether it is a struct."""
    import h5py
    from scipy.io import whosmat

    if not h5py.is_hdf5(path):  # MATLAB's version 7.3 is HDF5
        return [(name, shape, kind == "struct") for name, shape, kind in whosmat(path)]
    with h5py.File(path, "r") as file:
        return [
            (name, getattr(node, "shape", (1, 1)), isinstance(node, h5py.Group))
            for name, node in file.items()
        ]


def stacked(trials: Any) -> np.ndarray:
    """An array, also from a list or a cell array of trials, which must be equally long."""
    is_cells = isinstance(trials, np.ndarray) and trials.dtype == object and trials.ndim
    if is_cells or isinstance(trials, list | tuple):
        shapes = {trial.shape for trial in trials if getattr(trial, "ndim", 0) == 2}
        if len(shapes) > 1:
            raise InputError(
                f"The trials differ in length or channels, from {min(shapes)} to {max(shapes)}. "
                "Crop them to one length, since padding would give the length away to the model."
            )
        if shapes:
            return np.stack(list(trials))
    return np.asarray(trials)
