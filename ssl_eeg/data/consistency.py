"""Checks across recordings: content filed twice, and one person's files on different scales."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.data.io.contents import Findings
from ssl_eeg.data.io.units import typical_size
from ssl_eeg.data.trials import Trials

_SCALE_GAP = 8  # sessions of one person differ by a factor of two or three


def mark_repeats(recordings: Sequence[Trials]) -> tuple[list[Trials], list[Findings]]:
    """Give a problem to each trial that an earlier recording also holds."""
    marks = np.concatenate([each.fingerprints[each.usable] for each in recordings])
    counts = [int(each.usable.sum()) for each in recordings]
    _, first, inverse = np.unique(marks, return_index=True, return_inverse=True)
    origins = np.repeat(np.arange(len(recordings)), counts)[first][inverse]
    marked, findings = list(recordings), []
    for index, origin in enumerate(np.split(origins, np.cumsum(counts)[:-1])):
        recording, repeated = recordings[index], origin != index
        if repeated.sum() >= min(3, max(len(origin), 1)):
            earlier = recordings[int(np.bincount(origin[repeated]).argmax())]
            problems = recording.problems.astype(object)
            problems[np.flatnonzero(recording.usable)[repeated]] = "filed twice"
            marked[index] = replace(recording, problems=problems.astype(str))
            warning = (
                f"Filed twice: {repeated.sum()} of its {len(origin)} trials are the same signal as "
                f"in {earlier.file} (subject {earlier.subject}), and are used only there."
            )
            findings.append(Findings(recording.file, warnings=[warning]))
    return marked, findings


def match_scales(recordings: Sequence[Trials]) -> tuple[list[Trials], list[Findings]]:
    """Bring a recording to the scale of its person's first, where no session could differ so."""
    firsts: dict[tuple[str, str], tuple[float, str]] = {}
    matched, findings = list(recordings), []
    for index, recording in enumerate(recordings):
        if size := typical_size(recording.signal[np.flatnonzero(recording.usable)[:9]]):
            first_size, first_file = firsts.setdefault(recording.person, (size, recording.file))
            factor = first_size / size
            if not 1 / _SCALE_GAP < factor < _SCALE_GAP:
                matched[index] = replace(recording, signal=recording.signal * np.float32(factor))
                warning = f"Multiplied by {factor:.3g} to match the same person's {first_file}."
                findings.append(Findings(recording.file, warnings=[warning]))
    return matched, findings
