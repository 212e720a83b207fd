import logging

from ssl_eeg import progress


def test_a_log_gets_a_line_only_while_the_work_is_slow(monkeypatch, caplog):
    caplog.set_level(logging.INFO, "ssl_eeg")
    assert list(progress.with_progress("ab", "Folds")) == ["a", "b"] and not caplog.text
    monkeypatch.setattr(progress, "_QUIET_SECONDS", 0)
    list(progress.with_progress("ab", "Folds"))
    assert caplog.messages == ["Folds: 1 of 2.", "Folds: 2 of 2."]


def test_a_terminal_gets_a_bar(monkeypatch, caplog, capsys):
    caplog.set_level(logging.INFO, "ssl_eeg")
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert list(progress.with_progress("ab", "Folds")) == ["a", "b"]
    assert "Folds" in capsys.readouterr().err and not caplog.text
