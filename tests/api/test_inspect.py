import json
import shutil

import numpy as np
import pytest

import ssl_eeg
from ssl_eeg.checkpoints import location
from ssl_eeg.cli.main import main
from tests.data import signals
from tests.data.signals import NAMES


@pytest.fixture
def folder(tmp_path):
    """A sound recording, a flawed one, a copy, and a file that is no EEG."""
    (tmp_path / "eeg").mkdir()
    flawed = signals.microvolts(1, 7) + 40 * np.sin(np.arange(4200) * np.pi / 2)
    flawed[0] *= 9
    flawed[1], flawed[2, 320] = 0, np.nan
    for subject, signal in enumerate([None, flawed, None], 1):
        made = signals.raw(names=[*NAMES, "EOG"], signal=signal)
        made.save(tmp_path / "eeg" / f"sub-{subject}_raw.fif")
    (tmp_path / "eeg" / "sub-4_raw.fif").touch()
    return tmp_path / "eeg"


def test_it_shows_what_is_there_and_what_looks_wrong(folder, capsys):
    assert main(["inspect", folder]) == 0
    shown = capsys.readouterr().out
    for part in (
        "6: Fz, Cz, Pz, T7, Oz, Fp2",
        "EOG (eye channel)",
        "200 Hz",
        "bad (12), good (24)",
        "missing samples (NaN) (1)",
        "missing: Cz",
        "median channel: Fz",
        "hum at 50 Hz",
        "sub-3_raw.fif: Filed twice",
        "sub-4_raw.fif: The file is empty",
    ):
        assert part in shown


def test_json_and_stores(folder, tmp_path, capsys):
    ssl_eeg.prepare(folder, tmp_path / "store", skip_unreadable=True)
    assert main(["inspect", tmp_path / "store", "--json"]) == 0
    report, direct = json.loads(capsys.readouterr().out), ssl_eeg.inspect(folder)
    assert (report["kind"], report["subjects"][1]["classes"]) == ("store", {"bad": 3, "good": 8})
    for key in ("subjects", "channels", "left_out", "rates", "units", "markers", "warnings"):
        assert report[key] == direct[key]


def test_sound_data_draws_no_warning(cohort):
    assert ssl_eeg.inspect(cohort)["warnings"] == []


def test_a_file_that_needs_a_flag_is_still_described(tmp_path, capsys):
    signals.raw(names=["one", "two"]).save(tmp_path / "a_raw.fif")
    assert main(["inspect", tmp_path]) == 2
    shown = capsys.readouterr()
    assert "2: one, two" in shown.out and "bad (4)" in shown.out and "--montage" in shown.err


@pytest.mark.parametrize("names", [["Cz"], ["TP9", "AF7", "AF8", "TP10"]])
def test_pictures(tmp_path, names):
    from matplotlib.image import imread

    people = [signals.epochs(n, names=names, markers=["$x^", "_b"] * 6) for n in range(len(names))]
    report = ssl_eeg.inspect(people, tmp_path / "out")
    assert report["pictures"] == ["averages.png", "erp-images.png", "spectra.png", "scalp-maps.png"]
    for name in report["pictures"]:
        colours = imread(tmp_path / "out" / name)
        assert (np.abs(colours[..., 0] - colours[..., 2]) > 0.2).mean() > 0.002
    with pytest.raises(ssl_eeg.InputError, match="--overwrite"):
        ssl_eeg.inspect(people, tmp_path / "out")


@pytest.mark.usefixtures("no_pictures")
def test_overwriting_replaces_only_the_earlier_inspection(tmp_path):
    out = tmp_path / "out"
    out.mkdir()
    for name in ("notes.txt", "mine.png", "2-spectra.png"):
        (out / name).write_text("old")
    with pytest.raises(ssl_eeg.InputError, match="holds other files"):
        ssl_eeg.inspect(signals.epochs(), out, overwrite=True)
    (out / "inspection.json").write_text("{}")
    pictures = ssl_eeg.inspect(signals.epochs(names=["Cz"]), out, overwrite=True)["pictures"]
    expected = {*pictures, "inspection.json", "notes.txt", "mine.png"}
    assert {path.name for path in out.iterdir()} == expected


def test_a_checkpoint_that_ships_with_the_package(encoder, tmp_path, monkeypatch, capsys):
    shutil.copytree(encoder, tmp_path / location.BUILTIN_ALIASES["base"])
    monkeypatch.setattr(location, "BUILTIN_FOLDER", tmp_path)
    assert main(["inspect", "builtin:base"]) == 0
    assert "encoder, format version" in capsys.readouterr().out


def test_checkpoints(encoder, model, capsys):
    assert ssl_eeg.inspect(encoder)["kind"] == "encoder"
    assert main(["inspect", model]) == 0
    shown = capsys.readouterr().out
    assert "correct, error" in shown and "trials: 450, subjects: 5" in shown
