import numpy as np
import pandas as pd
import pytest

import ssl_eeg
from ssl_eeg.cli.main import main
from ssl_eeg.outputs import atomic

QUICK = "benchmark: {protocol: few-shot, calibration_trials: [10]}\n"


@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_the_simulated_demo_says_so_and_ends_in_a_report(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr("ssl_eeg.api.demo.SIMULATED_SUBJECTS", 3)
    monkeypatch.setattr("ssl_eeg.api.demo.STATE_STEPS", 3)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "quick.yaml").write_text(QUICK)
    (tmp_path / "ssl-eeg-demo").mkdir()
    assert main(["demo", "--config", "quick.yaml"]) == 0
    printed, folder = capsys.readouterr().out, tmp_path / "ssl-eeg-demo-2"
    assert "SIMULATED" in printed and "LDA on the raw input" in printed
    report = tmp_path / printed.splitlines()[-1].removeprefix("Report: ")
    assert report == folder / "evaluation/report.html" and "simulated data" in report.read_text()
    assert (folder / "benchmark/report.html").is_file()
    assert len(pd.read_csv(folder / "predictions.csv")) == 60
    assert ssl_eeg.inspect(folder / "state-encoder")["pretraining"]["method"] == "context"
    with np.load(folder / "embeddings.npz") as arrays:
        assert len(arrays["embeddings"]) == 60 and np.isfinite(arrays["embeddings"]).all()
        assert set(arrays["label"]) == {"alert", "resting", "drowsy"}

    # Replacing the folder must recognise every file of the demo, and no other.
    (folder / "model/notes.txt").write_text("mine")
    with atomic(folder) as draft:
        draft.mkdir()
    assert sorted(folder.rglob("*")) == [folder / "model", folder / "model/notes.txt"]


def test_one_subject_is_too_few(workspace, tmp_path, capsys):
    assert main(["demo", workspace / "new-person", "--out", tmp_path / "demo"]) == 2
    assert "two subjects or more" in capsys.readouterr().err
    assert not (tmp_path / "demo").exists()
