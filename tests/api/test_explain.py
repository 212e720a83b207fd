"""`ssl-eeg explain`, on models and on methods."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import ssl_eeg
from ssl_eeg.cli.main import main
from tests.methods import planted

MAPS = ["maps-time", "maps-bands", "pattern"]
ALWAYS = [*MAPS, "class-averages", "auroc-by-rate"]


@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_a_model_is_explained_by_the_simulated_source(workspace, tmp_path_factory, capsys):
    # On a few channels the map's peak stands out after fewer rounds.
    model, out = map(tmp_path_factory.mktemp, ("model", "why"))
    options = {"mode": "frozen", "channels": "FCz,Cz,T7,O1"}
    ssl_eeg.finetune("builtin:base", workspace / "recordings", model, **options)
    command = ["explain", model, workspace / "new-person", "--out", out, "--rounds", "30"]
    assert main(command) == 0
    assert capsys.readouterr().out.startswith("The model is better than chance")

    files = {f"{name}.{ending}" for name in ALWAYS for ending in ("png", "csv")}
    assert {path.name for path in out.iterdir()} == {*files, "explanation.html"}
    assert "none of these trials" in (out / "explanation.html").read_text("utf-8")
    for name in ("maps-time", "pattern"):
        table = pd.read_csv(out / f"{name}.csv")
        top = table.iloc[table.correlation.abs().argmax()]
        assert 0.2 < top.seconds < 0.5 and top.channel in ("FCz", "Cz")
    assert main(command) == 2
    assert "--overwrite" in capsys.readouterr().err


@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_a_model_of_shuffled_labels_is_called_chance_and_gets_no_peak(encoder, cohort, tmp_path):
    shuffled, random = {}, np.random.default_rng(0)
    for subject in ("01", "02", "06"):
        shuffled[subject] = cohort[subject].copy()
        random.shuffle(shuffled[subject].events[:, 2])
    new, out = shuffled.pop("06"), tmp_path / "out"
    model = ssl_eeg.finetune(encoder, shuffled, tmp_path / "model")
    out.mkdir()
    for name in ("explanation.html", "importances.csv", "notes.txt"):
        (out / name).write_text("earlier")
    explanation = ssl_eeg.explain(model, new, out, rounds=3, overwrite=True)

    assert explanation.above_chance is False
    assert str(explanation).startswith("The model cannot be told from chance")
    for name in MAPS:
        assert " ms" not in explanation.findings[name] and "band" not in explanation.findings[name]
        assert not explanation.tables[name].significant.any()
    assert (out / "notes.txt").exists() and not (out / "importances.csv").exists()


@pytest.mark.usefixtures("no_pictures")
def test_a_model_needs_no_labels_and_owns_up_to_subjects_it_has_seen(
    model, cohort, tmp_path, caplog
):
    epochs = cohort["01"]
    options = {"channels": epochs.ch_names, "rate": 128, "tmin": epochs.tmin}
    explanation = ssl_eeg.explain(model, epochs.get_data(), tmp_path, rounds=1, **options)
    assert list(explanation.findings) == MAPS
    assert explanation.above_chance is None and "too few labels" in explanation.verdict
    assert "has seen trials of 1 of these 1 subjects" in caplog.text


def test_a_method_shows_its_forest_and_augmentation_and_names_stay_text(tmp_path, monkeypatch):
    monkeypatch.setattr("ssl_eeg.explanation.findings._WINDOWS", 2)  # scalps take long to draw
    classes = ("<script>$x^$", "=1+1", "c")
    trial_sets = planted.cohort(1, 60, channels=("Cz",), classes=classes)
    config = {"benchmark": {"options": {"feature-forest": {"trees": 3}}}}
    explanation = ssl_eeg.explain(
        "feature-forest+emd", trial_sets, tmp_path, rounds=1, config=config
    )

    assert list(explanation.tables) == [*ALWAYS, "importances", "generated-spectra"]
    assert set(explanation.tables["maps-time"]["class"]) == set(classes)
    page = explanation.report.read_text("utf-8")
    assert "<script>" not in page and "&lt;script&gt;" in page
    assert "'=1+1" in (tmp_path / "maps-time.csv").read_text("utf-8")


def test_mistakes_are_named_and_leave_nothing_behind(model, encoder, workspace, tmp_path, capsys):
    data, out = workspace / "new-person", tmp_path / "out"
    for words, message in [
        (["deep5"], "Did you mean 'deep4'"),
        ([encoder], "is an encoder"),
        ([tmp_path], "is not a checkpoint"),
        (["rlda", "--rounds", "0"], "--rounds must be 1 or more"),
        ([model, "--events", "bad=error,good=correct"], "the model's classes are"),
    ]:
        assert main(["explain", words[0], data, "--out", out, *words[1:]]) == 2
        assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.usefixtures("no_estimate")
def test_labels_for_each_subject_and_numbers_are_refused(encoder, tmp_path):
    trial_sets = [
        replace(trials, labels=np.full(len(trials), str(number % 2)))
        for number, trials in enumerate(planted.cohort(8, 12))
    ]
    ssl_eeg.finetune(encoder, trial_sets, tmp_path / "subjects")
    ssl_eeg.finetune(encoder, trial_sets, tmp_path / "numbers", task="regression")
    for model, config, message in [
        ("band-power", None, "one label for each subject"),
        (tmp_path / "subjects", None, "one label for each subject"),
        ("ridge", {"finetune": {"task": "regression"}}, "numeric targets"),
        (tmp_path / "numbers", None, "numeric targets"),
    ]:
        with pytest.raises(ssl_eeg.InputError, match=message):
            ssl_eeg.explain(model, trial_sets, tmp_path / "out", config=config)


@pytest.mark.usefixtures("no_pictures")
def test_speller_errors_differ_near_380_ms(real_data, tmp_path):
    explanation = ssl_eeg.explain(
        "window-lda",
        real_data / "errp-speller",
        tmp_path,
        rounds=2,
        channels="Fz,FCz,Cz,Pz,T7,T8,O1",
    )
    for name, column in (("class-averages", "t"), ("pattern", "correlation")):
        table = explanation.tables[name]
        lowest = table.iloc[table[column].argmin()]
        assert lowest.seconds == pytest.approx(0.38, abs=0.04)
        assert lowest.channel in ("Fz", "FCz", "Cz", "Pz")
