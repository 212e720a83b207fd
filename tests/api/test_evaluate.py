"""`evaluate` from end to end, and its report in a real browser."""

import shutil
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import roc_auc_score

import ssl_eeg
from ssl_eeg.cli.main import main
from tests.benchmarking.test_report import CLASS, DATASET, QUIET, SUBJECT
from tests.methods.planted import cohort

BASE = "builtin:base"


@pytest.fixture(scope="module")
def evaluation(tmp_path_factory):
    """A clear subject with faults and names that would be markup, a noisy one, and a one-class."""
    clear, _, one_class = cohort(3, 60, dataset=DATASET, classes=(CLASS, "correct"))
    noise = cohort(2, 60, dataset=DATASET, classes=(CLASS, "correct"), strength=0, seed=2)[1]
    clear.signal[:, 2] *= 8
    clear.signal[7] *= 10
    problems = np.where(np.arange(60) == 3, "flat signal", "")
    trial_sets = [
        replace(clear, subject=SUBJECT, problems=problems),
        noise,
        one_class.take(one_class.labels == "correct"),
    ]
    return ssl_eeg.evaluate(BASE, trial_sets, tmp_path_factory.mktemp("out"), folds=3)


def test_each_subject_has_a_row(evaluation):
    table = pd.read_csv(evaluation.report.with_name("results.csv"), dtype={"subject": str})
    clear, noise, one_class = (
        table.set_index("subject").loc[name] for name in (f"'{SUBJECT}", "02", "03")
    )
    assert 0.7 < clear.auroc_low < clear.auroc <= clear.auroc_high and clear.p_value < 0.01
    assert clear.trials == 59
    assert noise.auroc_low < 0.5 < noise.auroc_high and noise.p_value > 0.05
    assert np.isnan(one_class.p_value) and "two classes" in one_class.note
    assert evaluation.verdict.startswith("The classes can be told apart in 1 of 2 subjects.")
    assert evaluation.learning_curve.query("subject == '02'").trials.tolist() == [10, 20, 40]


def test_the_report_in_a_browser(evaluation, tmp_path):
    playwright = pytest.importorskip("playwright.sync_api")
    path = next(filter(None, map(shutil.which, ["chromium", "google-chrome"])), None)
    if path is None:
        pytest.skip("no Chromium or Chrome is on PATH")
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=QUIET)
        page, events = browser.new_page(viewport={"width": 390, "height": 800}), []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.goto(f"file://{shutil.copy(evaluation.report, tmp_path)}")
        assert [event for event in events[1:] if not event.startswith("data:")] == []
        text = page.locator("body").inner_text()
        assert evaluation.verdict.startswith(text.splitlines()[0])
        assert SUBJECT in text and DATASET in text and page.locator("script, #planted").count() == 0
        sections = page.eval_on_selector_all("section", "all => all.map(part => part.id)")
        assert sections == ["averages", "score", "learning-curve", "faults", "next"]
        faults = page.locator("#faults").inner_text()
        assert "median channel: Pz" in faults and "(flat signal): trial 3" in faults
        assert "median trial: trial 7" in faults
        widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
        assert len(widths) == 6 and min(widths) > 200
        page.get_by_text("Power spectra").click()
        assert page.get_by_alt_text("power spectrum").is_visible()
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        browser.close()


@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_a_model_is_scored_without_its_own_trials(evaluation, workspace, tmp_path, capsys):
    data, out = workspace / "new-person", tmp_path / "out"
    model = ssl_eeg.finetune(BASE, data, tmp_path / "model", trials=20, trial_selection="first")
    shutil.copytree(evaluation.report.parent, out)
    (out / "notes.txt").write_text("mine")
    (out / "subjects.csv").write_text("dataset,subject,label,trials,predicted")  # an earlier one
    assert main(["evaluate", model, data, "--out", out]) == 2
    assert main(["evaluate", model, data, "--out", out, "--folds", "2", "--overwrite"]) == 0
    assert "The model does better than chance" in capsys.readouterr().out
    assert (out / "notes.txt").exists() and not (out / "subjects.csv").exists()
    (row,) = pd.read_csv(out / "results.csv").itertuples()
    assert (row.trials, row.trials_left_out) == (70, 20)
    epochs = mne.read_epochs(next(data.iterdir()), verbose=False)
    expected = roc_auc_score(
        epochs.events[20:, 2] == epochs.event_id["error"], ssl_eeg.predict(model, data).p_error[20:]
    )
    assert row.auroc == pytest.approx(expected, abs=1e-4)


@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_what_cannot_be_scored_is_refused(tmp_path):
    trials, out = cohort(1, 24), tmp_path / "out"
    model = ssl_eeg.finetune(BASE, trials, tmp_path / "model")
    with pytest.raises(ssl_eeg.InputError, match="fitted on these trials"):
        ssl_eeg.evaluate(model, trials, out)
    with pytest.raises(ssl_eeg.InputError, match="but not a, b"):
        ssl_eeg.evaluate(model, cohort(1, 24, classes=("a", "b"), seed=1), out)
    with pytest.raises(ssl_eeg.InputError, match="has a label"):
        ssl_eeg.evaluate(BASE, [trials[0].without_labels()], out)
    with pytest.raises(ssl_eeg.InputError, match="--folds"):
        ssl_eeg.evaluate(BASE, trials, out, folds=1)
    assert not out.exists()


@pytest.mark.usefixtures("no_pictures")
def test_a_label_for_each_subject_is_scored_over_subjects(tmp_path):
    people = cohort(16, 16, kind="power", strength=3)
    people = [t.take(t.labels == ("correct", "error")[i % 2]) for i, t in enumerate(people)]
    found = ssl_eeg.evaluate(BASE, people, tmp_path / "out", folds=2)
    (row,) = found.results.itertuples()
    assert row.subject == "all" and row.auroc > 0.9 and row.p_value < 0.05
    assert "over 16 subjects" in found.verdict
    assert pd.read_csv(tmp_path / "out/subjects.csv").label.tolist() == ["correct", "error"] * 8


def test_a_numeric_target(tmp_path):
    (trials,) = cohort(1, 60, classes=("1.5", "2.5", "3.5"))
    found = ssl_eeg.evaluate(BASE, [trials], tmp_path / "out", task="regression", folds=3)
    (row,) = found.results.itertuples()
    assert 0.5 < row.correlation_low < row.correlation < row.correlation_high
    assert row.p_value < 0.01 and row.r2 > 0.3 and row.mae < 0.6
    assert (tmp_path / "out/predictions.png").is_file()
