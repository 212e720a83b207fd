"""What reading guessed, repaired or skipped, reported once for all the files that it concerns."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

from ssl_eeg.data.trials import Trials
from ssl_eeg.settings.data import Purpose
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)
_MAX_MESSAGES = 12


@dataclass
class Findings:
    """What the user should know about one source. Plain data, so that a store can keep it."""

    file: str
    unit: str = ""
    # The typical size of its numbers, the unit that it declares, and the factor to µV that it got.
    scale: tuple[float, str | None, float] | None = None
    markers: dict[str, int] = field(default_factory=dict)  # name: count
    left_out: dict[str, str] = field(default_factory=dict)  # channel: why
    remarks: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)


def group_messages(findings: Iterable[Findings]) -> dict[tuple[int, str], list[str]]:
    """Each (log level, message) once, with the files that it concerns."""
    messages: dict[tuple[int, str], list[str]] = {}
    for finding in findings:
        reasons: dict[str, list[str]] = {}
        for channel, why in finding.left_out.items():
            reasons.setdefault(why, []).append(channel)
        left_out = "; ".join(f"{listed(names)} ({why})" for why, names in reasons.items())
        remarks = [f"Channels left out: {left_out}."] * bool(left_out) + finding.remarks
        for level, texts in ((logging.WARNING, finding.warnings), (logging.INFO, remarks)):
            for text in dict.fromkeys(texts):
                messages.setdefault((level, text), []).append(finding.file)
    return messages


def log_findings(findings: Iterable[Findings]) -> None:
    messages = sorted(group_messages(findings).items(), key=lambda item: -item[0][0])
    for (level, text), files in messages[:_MAX_MESSAGES]:
        logger.log(level, "%s: %s", listed(files, 1), text)
    if len(messages) > _MAX_MESSAGES:
        more = len(messages) - _MAX_MESSAGES
        logger.warning("There are %d more notes on the data: `ssl-eeg inspect` lists them.", more)


def log_problems(trial_sets: Sequence[Trials], purpose: Purpose) -> None:
    """Say how many trials are unusable, why, and in which files."""
    problems = Counter(
        why for trials in trial_sets for why in trials.problems[~trials.usable].tolist()
    )
    if problems:
        logger.warning(
            "%d of %d trials %s: %s. They are in %s.",
            problems.total(),
            sum(map(len, trial_sets)),
            "cannot be scored" if purpose == "predict" else "are left out",
            listed([f"{why} ({count})" for why, count in problems.most_common()]),
            listed([trials.file for trials in trial_sets if not trials.usable.all()], 3),
        )
