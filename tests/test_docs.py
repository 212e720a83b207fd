"""The manual's examples run, its links lead somewhere, and its site is complete."""

import json
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import ssl_eeg
from ssl_eeg.cli.main import main
from ssl_eeg.pretraining.objective import OBJECTIVES

ROOT = Path(__file__).parents[1]
MANUAL = sorted((ROOT / "docs").glob("*.md"))
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *MANUAL]
TUTORIALS = [ROOT / "docs/tutorial.md", ROOT / "docs/tutorial-states.md"]
BLOCK = re.compile(r"(<!-- not run -->\n)?```(\w*)\n(.*?)```", re.S)


def examples(page):
    """(language, text): whole Python blocks, and single `ssl-eeg` commands."""
    for skipped, language, text in BLOCK.findall(page.read_text("utf-8")):
        if language == "python" and not skipped:
            yield language, text
        elif language == "bash" and not skipped:
            lines = text.replace("\\\n", " ").splitlines()
            yield from ((language, line) for line in lines if line.startswith("ssl-eeg "))


def run_examples(page):
    names = {"__name__": "example"}
    for language, text in examples(page):
        if language == "python":
            exec(compile(text, page.name, "exec"), names)
        else:
            assert main(shlex.split(text, comments=True)[1:]) == 0, text


@pytest.fixture(scope="module")
def few_trials(cohort, tmp_path_factory):
    """Like `workspace`, with 36 trials of each person."""
    folder = tmp_path_factory.mktemp("few")
    for subject, epochs in cohort.items():
        home = folder / ("new-person" if subject == "06" else "recordings")
        home.mkdir(exist_ok=True)
        epochs[:36].save(home / f"sub-{subject}-epo.fif", verbose=False)
    return folder


@pytest.mark.parametrize(
    "page", [p for p in PAGES if p not in TUTORIALS and any(examples(p))], ids=lambda p: p.name
)
@pytest.mark.usefixtures("no_pictures", "no_estimate")
def test_examples_run(page, workspace, few_trials, model, tmp_path, monkeypatch):
    monkeypatch.setitem(OBJECTIVES.load("planted").defaults, "steps", 3)
    # The README makes its own encoder and model.
    made = () if page.name == "README.md" else ("encoder", "model")
    for name in made:
        shutil.copytree(workspace / name, tmp_path / name)
    shutil.copytree(few_trials, tmp_path, dirs_exist_ok=True)
    for name in ("pretrain", "finetune"):
        shutil.copytree(ROOT / name, tmp_path / name)
    monkeypatch.chdir(tmp_path)
    run_examples(page)


@pytest.mark.filterwarnings("ignore:Montage name:FutureWarning")  # MOABB's own
@pytest.mark.usefixtures("no_pictures")
@pytest.mark.parametrize("page", TUTORIALS, ids=lambda page: page.name)
def test_a_tutorial_prints_what_it_shows(page, real_data, tmp_path, monkeypatch, capsys):
    (tmp_path / "p300").mkdir()
    monkeypatch.chdir(tmp_path / "p300")
    Path("sleep").symlink_to(real_data / "sleep")
    run_examples(page)
    printed = " ".join("\n".join(capsys.readouterr()).split())
    blocks = BLOCK.findall(page.read_text("utf-8"))
    shown = "".join(text for _, language, text in blocks if language == "text").splitlines()
    assert any("interval" in line for line in shown)
    # One window of the sleeper's 90 moves kappa by 0.02.
    tolerance = 0.025 if page.name == "tutorial.md" else 0.06
    decimal = r"(\d+\.\d+)"
    for line in shown:
        # The words must match. A score may differ slightly on another processor.
        parts = re.split(decimal, " ".join(line.split()))
        found = re.search(r"(?<!\S)" + decimal.join(map(re.escape, parts[::2])), printed)
        assert found, line
        scores = [float(number) for number in found.groups()]
        assert scores == pytest.approx([float(number) for number in parts[1::2]], abs=tolerance), (
            line
        )


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    prose = BLOCK.sub("", page.read_text("utf-8"))
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        file, _, anchor = link.partition("#")
        target = page.parent / file if file else page
        assert target.exists(), link
        if anchor:
            headings = re.findall(r"(?m)^#+ (.+)", target.read_text("utf-8"))
            slugs = [re.sub(r"[^\w -]", "", text.lower()).replace(" ", "-") for text in headings]
            assert anchor in slugs, link


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in MANUAL if f"(docs/{page.name})" not in readme] == []


def test_the_site_has_the_whole_reference_and_loads_nothing_from_other_hosts(tmp_path):
    build = [sys.executable, "-m", "mkdocs", "build", "--strict", "--site-dir", tmp_path]
    subprocess.run(build, cwd=ROOT, check=True)
    pages = {page.stem: page.read_text("utf-8") for page in tmp_path.rglob("*.html")}
    promised = json.loads((ROOT / "tests/fixtures/interface.json").read_text())
    expected = {
        "python": [f'id="ssl_eeg.{name}"' for name in ssl_eeg.__all__],
        "commands": [f"<code>{flag}" for flag in " ".join(promised["flags"].values()).split()],
        "methods": ['id="deep4"', "<code>choose_length<", "<code>harmonics<"],
        "recipes": [f"<code>{key}<" for key in " ".join(promised["recipe"].values()).split()],
    }
    for page, texts in expected.items():
        assert [text for text in texts if text not in pages[page]] == []
    remote = r'<(?:script|link|img|iframe)[^>]*(?:src|href)="(?:https?:)?//|class="mermaid"'
    assert [name for name, html in pages.items() if re.search(remote, html)] == []
