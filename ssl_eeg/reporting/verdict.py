"""A result in plain words, as it heads a report."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

# Than chance, or than a rival. "even" stands for all that is in between or unproven.
Outcome = Literal["better", "even", "worse"]


@dataclass(frozen=True)
class Verdict:
    outcome: Outcome  # the banner's colour: green, grey or red
    headline: str  # one sentence
    details: Sequence[str] = ()  # the figures, and whatever qualifies them
    setting: str = ""  # what was scored, where a report has several verdicts

    def __str__(self) -> str:
        headline = f"{self.setting}: {self.headline}" if self.setting else self.headline
        return " ".join([headline, *self.details])


def p_value(p: float) -> str:
    """For a table's cell."""
    return "< 0.001" if p < 0.001 else f"{p:.3f}"
