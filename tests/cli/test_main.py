import subprocess
import sys

import pytest

import ssl_eeg
from ssl_eeg.cli.main import main
from ssl_eeg.cli.options import _DATA_FLAGS
from ssl_eeg.settings.data import DataOptions, DataSettings


def test_help_imports_nothing_heavy():
    run = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "ssl_eeg", "--help"],
        capture_output=True,
        text=True,
    )
    imported = {line.rpartition("|")[2].strip() for line in run.stderr.splitlines()}
    assert run.returncode == 0 and "inspect" in run.stdout and "typer" in imported
    assert not imported & {"torch", "mne", "sklearn", "matplotlib", "pandas"}


def test_version(capsys):
    assert main(["--version"]) == 0
    assert capsys.readouterr().out == f"ssl-eeg {ssl_eeg.__version__}\n"


def test_flags_keywords_and_settings_agree():
    assert list(_DATA_FLAGS) == list(DataOptions.__annotations__) == list(DataSettings.model_fields)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["inspect", "[red]no\x1b[2J"], "There is no file or folder [red]no?[2J"),
        (["inspect", ".", "--tmin", "soon"], "--tmin"),
        (["inspekt"], "inspekt"),
    ],
)
def test_a_mistake_exits_with_two_and_a_plain_message(capsys, arguments, message):
    assert main(arguments) == 2
    assert message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("error", "status", "message"),
    [
        (KeyboardInterrupt(), 130, ""),
        (OSError(28, "No space left", "out"), 2, "out: No space left"),
    ],
)
def test_interruptions_leave_no_traceback(monkeypatch, capsys, error, status, message):
    def fail(*arguments, **keywords):
        raise error

    monkeypatch.setattr("ssl_eeg.api.inspect.load_recipe", fail)
    assert main(["inspect", "anything"]) == status
    assert message in capsys.readouterr().err
