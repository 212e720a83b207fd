"""The report in a real browser, with names that would be markup, mathematics or formulas."""

import csv
import shutil
from dataclasses import replace

import pytest

from ssl_eeg.benchmarking.method_list import MethodList
from ssl_eeg.benchmarking.run import run_benchmark
from ssl_eeg.settings.recipe import load_recipe
from tests.methods.planted import cohort

DATASET = "<script>document.title='run'</script>"
SUBJECT = '=1+1"><img src=x id=planted>'
CLASS = "</table><b id=planted>誤り"
METHOD = '_$\\frac{$" id="planted'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@pytest.fixture(scope="module")
def outcome(tmp_path_factory):
    first, *others = cohort(6, dataset=DATASET, classes=(CLASS, "correct"), strength=1.0)
    trial_sets = [replace(first, subject=SUBJECT), *others, *cohort(3, strength=1.0)]
    settings = {
        "protocol": "calibration,transfer-classifier",
        "methods": ["rlda", METHOD, "window-lda", "majority"],
        "options": {METHOD: {"method": "rlda", "channels": ["Pz"]}},
        "class_map": {CLASS: "error"},
        "calibration_trials": [0, 10, 80],
        "folds": 2,
    }
    recipe = load_recipe(benchmark=settings)
    return run_benchmark(trial_sets, tmp_path_factory.mktemp("out"), recipe, MethodList(recipe, {}))


@pytest.fixture(scope="module")
def opened(outcome, tmp_path_factory):
    """The page, moved away from its folder, and whatever it requested or complained of."""
    playwright = pytest.importorskip("playwright.sync_api")
    path = next(
        filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None
    )
    if path is None:
        pytest.skip("no Chromium or Chrome is on PATH")
    alone = shutil.copy(outcome.report, tmp_path_factory.mktemp("alone"))
    with playwright.sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=path, args=QUIET)
        page, events = browser.new_page(viewport={"width": 1200, "height": 800}), []
        page.on("request", lambda request: events.append(request.url))
        page.on("console", lambda message: events.append(message.text))
        page.goto(f"file://{alone}")
        yield page, events[1:]
        browser.close()


def test_the_page_opens_with_the_verdict(opened, outcome):
    headline = opened[0].locator(".headline").first
    assert headline.bounding_box()["y"] < 150
    assert headline.inner_text() in outcome.verdicts[-2]  # the first across the data sets


def test_the_page_needs_nothing_else_and_every_plot_is_drawn(opened):
    page, events = opened
    assert [event for event in events if not event.startswith("data:")] == []
    widths = page.eval_on_selector_all("img", "all => all.map(image => image.naturalWidth)")
    assert len(widths) == 11
    assert min(widths) > 200


def test_the_tables_show_the_scores(opened, outcome):
    page, _ = opened
    best = outcome.summary.iloc[0]
    row = page.locator("table.scores tbody tr").first
    assert (row.locator("th").inner_text(), row.locator("strong").inner_text()) == (
        best.method,
        f"{best.auroc:.3f}",
    )
    assert page.locator(".matrix table").first.locator("td").count() == 4
    assert page.locator("table.curve").first.locator("thead th").all_inner_texts()[1:3] == [
        "0",
        "10",
    ]
    assert page.locator("tr.elapsed td").first.inner_text() == "0"
    assert page.locator("table.chance").first.locator("tbody tr").count() == 3 * 3
    assert "only 20 trials" in page.locator("#unscored").inner_text()


def test_folded_parts_open_on_a_click(opened):
    page, _ = opened
    for title, part in (("Confusion matrices", "table.confusion"), ("The exact recipe", "pre")):
        assert not page.locator(part).first.is_visible()
        page.get_by_text(title).first.click()
        assert page.locator(part).first.is_visible()
    assert "transfer-classifier" in page.locator("pre").first.inner_text()


def test_names_stay_text_in_the_page(opened):
    page, _ = opened
    assert page.locator("script, #planted").count() == 0
    text = page.locator("body").text_content()
    assert all(name in text for name in (DATASET, SUBJECT, CLASS, METHOD))


def test_a_phone_need_not_scroll_sideways(opened):
    page, _ = opened
    page.set_viewport_size({"width": 390, "height": 800})
    width = page.evaluate("document.documentElement.scrollWidth")
    page.set_viewport_size({"width": 1200, "height": 800})
    assert width <= 390


def test_names_stay_text_in_the_csv(outcome):
    with outcome.report.with_name("results.csv").open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    assert f"'{SUBJECT}" in {row["subject"] for row in rows}
    assert not any(cell.startswith(("=", "+", "@")) for row in rows for cell in row.values())
