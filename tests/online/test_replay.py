import json
import signal
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import ssl_eeg
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.cli.main import main


def assert_agrees(model, data, **options):
    offline = ssl_eeg.predict(model, data, **options)
    live = pd.DataFrame(ssl_eeg.stream(model, replay=data, speed=np.inf, outlet=None, **options))
    column = next(name for name in offline if name.startswith("p_"))
    assert ("threshold" in live) == ("threshold" in offline)
    assert offline[column].std() > 0.01
    np.testing.assert_allclose(live[column].astype(float), offline[column], atol=1e-4)
    assert list(live.predicted.fillna("")) == list(offline.predicted)


def test_epochs_agree_with_predict(model, workspace):
    assert_agrees(model, workspace / "new-person")


@pytest.mark.parametrize("rule", [{"false_alarm_rate": 0.3}, {"threshold": 0.9}])
def test_decisions_agree_with_predict(model, raw, rule):
    assert_agrees(model, raw, **rule)


def test_a_stream_carries_on_a_predictors_state(model, cohort):
    epochs, predictor = cohort["06"], ssl_eeg.Predictor(model)
    predictor.predict_proba(epochs[:40])
    live = [a["p_error"] for a in ssl_eeg.stream(predictor, replay=epochs[40:], speed=np.inf)]
    whole = ssl_eeg.predict(model, epochs).p_error
    np.testing.assert_allclose(np.array(live, float), whole[40:], atol=1e-4)
    with pytest.raises(ssl_eeg.InputError, match="Give threshold to it"):
        ssl_eeg.stream(predictor, replay=epochs, threshold=0.5)


def test_two_sessions_and_a_break_agree_with_predict(model, raw):
    first, second = raw.copy().crop(0, 20), raw.copy().crop(30, 50)
    first.annotations.append(7.5, 0, "EDGE boundary")
    assert_agrees(model, {"06": [first, second]})


@pytest.mark.usefixtures("no_estimate")
def test_every_causal_cleaning_step_agrees_with_predict(encoder, raw, tmp_path):
    cleaning = {"notch": 50, "bandpass": [1, 20], "reference": "average", "reject_uv": 150}
    cleaning |= {"resample": 64, "baseline": [None, 0], "standardise": 0.999}
    model = ssl_eeg.finetune(encoder, raw, tmp_path / "m", config={"cleaning": cleaning})
    assert_agrees(model, raw.copy().crop(0, 30), channels="Fz,FCz,Cz,Pz,C3,C4")


@pytest.mark.usefixtures("no_estimate")
def test_real_recordings_agree_with_predict(real_data, encoder, tmp_path):
    first, second = sorted((real_data / "formats/muse-n170").rglob("*.csv"))
    muse = ssl_eeg.finetune(encoder, first, tmp_path / "muse", events="house=1,face=2")
    assert_agrees(muse, second)
    guessing = real_data / "formats/brainvision"
    p300 = ssl_eeg.finetune(encoder, guessing, tmp_path / "p300", events="yes=7,no=1+2+3")
    assert_agrees(p300, guessing)


def test_the_command_writes_json_lines_and_reports_the_delay(model, workspace, capsys):
    assert main(["stream", model, "--replay", workspace / "new-person", "--speed", "inf"]) == 0
    out, err = capsys.readouterr()
    answers = [json.loads(line) for line in out.splitlines()]
    keys = ["trial", "time", "marker", "predicted", "p_correct", "p_error", "problem", "delay_ms"]
    assert len(answers) == 90 and list(answers[0]) == keys
    median = np.median([answer["delay_ms"] for answer in answers if not answer["problem"]])
    assert f"median {median:.1f} ms" in err


def test_being_terminated_saves_the_calibration(model, workspace, tmp_path):
    words = ["stream", model, "--replay", workspace / "new-person", "--out", tmp_path / "mine"]
    command = [sys.executable, "-m", "ssl_eeg", *words, "--speed", "8"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        seen = set()
        while len(seen) < 2:
            seen.add(json.loads(process.stdout.readline())["marker"])
        process.send_signal(signal.SIGTERM)
        _, err = process.communicate()
    assert process.returncode == 0 and b"Traceback" not in err
    assert read_checkpoint(tmp_path / "mine").manifest.personal


@pytest.mark.parametrize(
    ("words", "advice"),
    [
        ("encoder --replay new-person", "Make a model"),
        ("model --replay recordings", "follows one person"),
        ("model --replay nowhere", "no file or folder"),
        ("model --replay new-person --speed 0", "above 0"),
        ("model --replay new-person --speed nan", "above 0"),
        ("model --replay new-person --eeg amp", "Drop --eeg"),
        ("model --replay new-person --out model", "--overwrite"),
        ("model --replay new-person --tmax 0.3", "is needed"),
        ("model --replay new-person --calibrate --events a=error,b=correct", "--triggers"),
        ("model --replay new-person --out model/config.json/mine", "Cannot write"),
        ("model --replay new-person --threshold 2", "between 0 and 1"),
        ("model --replay new-person --threads 0", "--threads"),
        ("model --speed 2", "Add --replay"),
    ],
)
def test_mistakes(model, workspace, monkeypatch, capsys, words, advice):
    monkeypatch.chdir(workspace)
    assert main(["stream", *words.split()]) == 2
    out, err = capsys.readouterr()
    assert advice in err and not out


@pytest.mark.usefixtures("no_estimate")
def test_cleaning_that_needs_the_future_is_refused(encoder, raw, tmp_path):
    recipe = {"cleaning": {"bandpass": [1, 20], "zero_phase": True}}
    model = ssl_eeg.finetune(encoder, raw, tmp_path / "m", config=recipe)
    with pytest.raises(ssl_eeg.InputError, match="need the future"):
        ssl_eeg.stream(model, replay=raw)
