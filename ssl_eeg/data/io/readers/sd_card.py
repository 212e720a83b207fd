"""What an OpenBCI Cyton writes to its SD card: a counter and the converter's counts, in hex."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io import timing
from ssl_eeg.data.io.contents import Contents
from ssl_eeg.data.montage.positions import UNDECLARED
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import read_text

# Eight channels, or sixteen with a Daisy. Some rows go on with the accelerometer.
_ROW = re.compile(r"([0-9A-F]{2})((?:(?:,[0-9A-F]{6}){8}){1,2})(?:,[0-9A-F]{4})*,?\s*")
_RATE = 250.0  # Hz, with or without a Daisy
_MICROVOLTS_PER_COUNT = 4.5e6 / 24 / (2**23 - 1)  # at the default gain of 24


def holds_samples(lines: Sequence[str]) -> bool:
    return sum(bool(_ROW.fullmatch(line)) for line in lines) > len(lines) / 2


def read_file(path: Path, data: DataSettings, findings: Findings) -> Contents:
    rows = list(filter(None, map(_ROW.fullmatch, read_text(path).split("\n"))))
    rows = [row for row in rows if len(row[2]) == len(rows[0][2])]  # the last may be cut short
    digits = bytes.fromhex("".join(row[2] for row in rows).replace(",", ""))
    words = np.frombuffer(digits, np.uint8).reshape(len(rows), -1, 3)
    counts = np.pad(words, ((0, 0), (0, 0), (0, 1))).view(">i4")[..., 0].T >> 8
    counter = timing.read_counter(np.array([int(row[1], 16) for row in rows], float))
    rate, gaps = data.rate or _RATE, counter.gaps.tolist() if counter else []
    timing.report_timing(gaps, None, findings)
    findings.remarks.append(
        f"Read as a file from OpenBCI's SD card, at {rate:g} Hz (see --rate) and a gain of 24."
    )
    return Contents(
        signal=counts * _MICROVOLTS_PER_COUNT,
        names=[f"EXG Channel {row}" for row in range(len(counts))],
        kinds=[UNDECLARED] * len(counts),
        rate=rate,
        unit="uV",
        gaps=gaps,
        clock=counter.positions / rate if counter else None,
    )
