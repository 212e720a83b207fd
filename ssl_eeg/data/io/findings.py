"""Telling the user what reading found, once for all the files that it holds for."""

import logging
from collections import Counter
from collections.abc import Iterable, Sequence

from ssl_eeg.data.io.contents import Findings, listed
from ssl_eeg.data.preprocessing.epoching import Purpose
from ssl_eeg.data.trials import Trials

logger = logging.getLogger(__name__)
_MOST_MESSAGES = 12


def gathered(findings: Iterable[Findings]) -> dict[tuple[int, str], list[str]]:
    """Each (log level, message) once, with the files that it holds for."""
    messages: dict[tuple[int, str], list[str]] = {}
    for each in findings:
        reasons: dict[str, list[str]] = {}
        for channel, why in each.left_out.items():
            reasons.setdefault(why, []).append(channel)
        left_out = "; ".join(f"{listed(names)} ({why})" for why, names in reasons.items())
        remarks = [f"Channels left out: {left_out}."] * bool(left_out) + each.remarks
        for level, texts in ((logging.WARNING, each.warnings), (logging.INFO, remarks)):
            for text in dict.fromkeys(texts):
                messages.setdefault((level, text), []).append(each.file)
    return messages


def tell(findings: Iterable[Findings]) -> None:
    messages = sorted(gathered(findings).items(), key=lambda item: -item[0][0])
    for (level, text), files in messages[:_MOST_MESSAGES]:
        logger.log(level, "%s: %s", listed(files, 1), text)
    if len(messages) > _MOST_MESSAGES:
        more = len(messages) - _MOST_MESSAGES
        logger.warning("There are %d more notes on the data: `ssl-eeg inspect` lists them.", more)


def tell_problems(recordings: Sequence[Trials], purpose: Purpose) -> None:
    problems = Counter(why for each in recordings for why in each.problems[~each.usable].tolist())
    if problems:
        logger.warning(
            "%d of %d trials %s: %s. They are in %s.",
            problems.total(),
            sum(map(len, recordings)),
            "cannot be scored" if purpose == "predict" else "are left out",
            listed([f"{why} ({count})" for why, count in problems.most_common()]),
            listed([each.file for each in recordings if not each.usable.all()], 3),
        )
