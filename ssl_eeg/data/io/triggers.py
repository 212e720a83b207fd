"""Markers from trigger channels, whether they hold codes, status words or an analogue signal."""

import re
from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import PAUSE, Contents, Marker
from ssl_eeg.data.io.markers import better_name, classes_of, wanted_markers
from ssl_eeg.data.montage.channels import rename_channels
from ssl_eeg.data.montage.positions import kind_by_name
from ssl_eeg.data.trials import UNLABELLED
from ssl_eeg.settings.data import DataSettings

_SUMMED = ("STI 014", "STI101")  # MNE's and Neuromag's sums of the single lines
_STATUS_WORD = re.compile(r"status|trig1", re.I)  # BioSemi's, in a file and through LSL
_SETTLING = 0.002  # seconds within which a port's bits all change
_MAX_BOUNCE = 0.05  # seconds into a code at which a moment's dropout starts no second one
_MAX_PULSE = 1.0  # seconds; a longer one is a state, such as a block's label
_SAME_SAMPLE = 2  # samples between an annotation and the trigger that it was made from
_SAME_EVENT = 0.05  # seconds between a program's marker and the trigger that it also sent


def trigger_rows(names: Sequence[str], kinds: Sequence[str], data: DataSettings) -> list[int]:
    """The channels that hold markers, by their type or name, after --channel-names."""
    names, kinds = rename_channels(names, kinds, data.channel_names)
    rows = [row for row, name in enumerate(names) if "stim" in (kinds[row], kind_by_name(name))]
    return [row for row in rows if names[row] in _SUMMED] or rows


def with_triggers(contents: Contents, data: DataSettings, findings: Findings) -> Contents:
    """A continuous recording, with the markers of its trigger channels added to those it has."""
    if contents.is_cut or not contents.signal.size:
        return contents
    lines = {
        contents.names[row]: contents.signal[row]
        for row in trigger_rows(contents.names, contents.kinds, data)
    }
    found = markers_in_lines(lines, contents.rate, data, findings, bool(contents.markers))
    markers = _merged(contents.markers, found, contents.rate, data, findings)
    return replace(contents, markers=sorted(markers, key=lambda marker: marker.sample))


def _merged(
    annotations: Sequence[Marker],
    triggers: list[Marker],
    rate: float,
    data: DataSettings,
    findings: Findings,
) -> list[Marker]:
    """Both, less the triggers that repeat an annotation: one of their class, or at their sample.

    With --events, the user chooses between an annotation and a trigger of another name.
    """
    both = [*annotations, *triggers]
    if not (annotations and triggers):
        return both
    samples = np.array([marker.sample for marker in both])
    labels = classes_of([marker.name for marker in both], data.events)
    classes = np.unique(labels, return_inverse=True)[1]
    n_own, kept, n_moved = len(annotations), [], 0
    for place, trigger in enumerate(triggers, n_own):
        distances = np.abs(samples[:n_own] - trigger.sample)
        alike = (classes[:n_own] == classes[place]) & (labels[place] != UNLABELLED)
        nearest = int(np.where(alike, distances, np.inf).argmin())
        if alike[nearest] and distances[nearest] <= max(_SAME_EVENT * rate, _SAME_SAMPLE):
            if distances[nearest] > _SAME_SAMPLE:  # the amplifier's time is the surer one
                both[nearest], n_moved = replace(both[nearest], sample=trigger.sample), n_moved + 1
        elif data.events or distances.min() > _SAME_SAMPLE or trigger.name == PAUSE:
            kept.append(trigger)
    if len(kept) < len(triggers):
        findings.remarks.append(
            "A trigger and the annotation that it repeats count once"
            + (", at the trigger's time." if n_moved else ".")
        )
    return both[:n_own] + kept


def markers_in_lines(
    lines: dict[str, np.ndarray],
    rate: float,
    data: DataSettings,
    findings: Findings,
    has_markers: bool = False,
) -> list[Marker]:
    """The markers of each named (sample,) channel.

    An analogue channel usually repeats other markers, so it counts only if there are none, or if
    --events can choose.
    """
    named = set(wanted_markers(data.events))
    digital: dict[str, list[Marker]] = {}
    analogue: dict[str, np.ndarray] = {}
    for name, line in lines.items():
        codes, pauses = _codes(name, np.nan_to_num(line.astype(float), posinf=0, neginf=0))
        starts, values = _settled_runs(codes, rate)
        if _is_analogue(starts, values, len(codes)):
            analogue[name] = codes
            continue
        if rest := _rest_value(starts, values, len(codes), rate, named):
            findings.remarks.append(f"{name} rests at {rest:.12g}, which is no marker.")
            values = _without_rest(values, rest, named)
        digital[name] = _onsets(starts, values, len(codes), rate, named)
        if len(digital[name]) < np.count_nonzero(
            np.diff(codes, prepend=0) * codes * (codes != rest)
        ):
            findings.remarks.append(
                f"In {name}, a code that settles late or outlasts another counts once."
            )
        if pauses:
            findings.warnings.append("The recording was paused. No trial may span a pause.")
            digital[name] += [Marker(sample, PAUSE) for sample in pauses]
    # Lines that are only on or off differ in nothing but their names.
    binary = [name for name, own in digital.items() if len({m.name for m in own}) == 1]
    if len(binary) > 1 and len({digital[name][0].name for name in binary}) == 1:
        for name in binary:
            code = digital[name][0].name
            label = better_name(code, f"{name}/{code}", data.events)
            digital[name] = [replace(marker, name=label) for marker in digital[name]]
    markers = [marker for own in digital.values() for marker in own]
    spare = (has_markers or bool(markers)) and not data.events
    for name, line in analogue.items():
        pulses = _pulses(name, line, rate)
        if not pulses:
            findings.warnings.append(
                f"{name} holds neither codes nor pulses, so it gives no marker."
            )
        elif spare:
            findings.remarks.append(
                f"{name} is analogue. To cut at its pulses, name it in --events."
            )
        else:
            findings.remarks.append(f"{name} is analogue, so each of its pulses is one marker.")
            markers += pulses
    return markers


def _codes(name: str, line: np.ndarray) -> tuple[np.ndarray, list[int]]:
    """The codes without an amplifier's status bits, and the samples that follow a pause."""
    if 0 < np.abs(line).max() < 0.1:  # it was taken for EEG, and turned from µV into volts
        line = line * 1e6
        line = np.round(line) if np.abs(line - np.round(line)).max() < 0.2 else line
    if 0 < abs(np.median(line)) < 0.2 and np.abs(line - np.round(line)).max() < 0.2:
        line = np.round(line)  # an EDF's scaling cannot hit whole numbers
    is_status = bool(_STATUS_WORD.fullmatch(name))
    has_status_bits = np.abs(line).min() >= 2**16 and np.abs(line).max() < 2**24
    if (line % 1).any() or not (is_status or has_status_bits):
        return line, []
    # BioSemi: 16 bits of triggers, then one that rises as each stretch of recording starts.
    words = line.astype(np.int64)
    codes, started = words & 0xFFFF, (words >> 16 & 1) * (words != -1)
    pauses = np.flatnonzero(np.diff(started) > 0) + 1 if is_status else np.empty(0, int)
    stuck = int(np.bitwise_and.reduce(codes)) & 0xFF00  # unconnected lines rest high
    return (codes & ~stuck).astype(float), pauses[pauses > 1].tolist()


def _settled_runs(codes: np.ndarray, rate: float) -> tuple[np.ndarray, np.ndarray]:
    """Each run's first sample and value. Bits that change a moment apart count as one change."""
    starts = np.flatnonzero(np.r_[True, np.diff(codes) != 0])
    values, lengths = codes[starts], np.diff(np.r_[starts, len(codes)])
    settling = max(round(_SETTLING * rate), 1)
    if (values % 1).any() or values.min() < 0:
        return starts, values
    runs, bits = np.arange(len(starts)), values.astype(np.int64)
    # A short pulse may end as soon as its last bit has risen, unless all codes are one sample.
    earlier, later = np.roll(bits, 1), np.roll(bits, -1)
    completed = (earlier > 0) & (bits & earlier == earlier) & (later == 0)
    steady = np.flatnonzero((lengths > settling) | completed & (lengths[bits > 0] > 1).any())
    if len(steady) < 2:
        return starts, values
    following = np.searchsorted(steady, runs).clip(1, len(steady) - 1)
    before, after = steady[following - 1], steady[following]
    old, new = bits[before], bits[after]
    passing = (
        (before < runs)
        & (runs < after)
        & (starts[after] - starts[before + 1] <= 2 * settling)
        & (bits & ~(old | new) == 0)
        & ((old & new & ~bits == 0) | (old == new) & (lengths[before] < _MAX_BOUNCE * rate))
    )
    values = np.where(passing, values[after], values)
    changes = np.r_[True, np.diff(values) != 0]
    return starts[changes], values[changes]


def _is_analogue(starts: np.ndarray, values: np.ndarray, n_samples: int) -> bool:
    """Whether most values last only a moment and lead to another, as in noise or on a ramp."""
    brief = np.diff(starts) <= 2
    fleeting = np.count_nonzero(brief & (values[:-1] != 0) & (values[1:] != 0))
    is_noise = len(starts) > 0.3 * n_samples and values.min() < 0 < values.max()
    return bool(is_noise or fleeting > max(0.55 * np.count_nonzero(values), 10))


def _rest_value(
    starts: np.ndarray, values: np.ndarray, n_samples: int, rate: float, named: Collection[str]
) -> float:
    """The value between pulses: 0, or one such as -1 or 255 that fills most of the channel."""
    lengths = np.diff(np.r_[starts, n_samples])
    distinct, which = np.unique(values, return_inverse=True)
    totals = np.bincount(which, lengths)
    rest, others = float(distinct[totals.argmax()]), which != totals.argmax()
    pulsed = not others.any() or np.median(lengths[others]) <= _MAX_PULSE * rate
    return rest if pulsed and totals.max() > n_samples / 2 and f"{rest:.12g}" not in named else 0.0


def _without_rest(values: np.ndarray, rest: float, named: Collection[str]) -> np.ndarray:
    """The codes with 0 for the resting value, and without the bits of lines that rest high."""
    resting, bits = values == rest, values.astype(np.int64)
    if not (values % 1).any() and not resting.all():
        sent, high = bits[~resting], int(rest)
        is_added = (sent & high == high).all() and not set(map(str, sent)) & set(named)
        if not (is_added and set(map(str, sent - high)) & set(named)):
            high &= ~0xFF * (abs(rest) >= 256)
        # A response box pulls its line down.
        values = (bits ^ high if (sent & high == high).any() else bits & ~high).astype(float)
    return np.where(resting, 0, values)


def _onsets(
    starts: np.ndarray, values: np.ndarray, n_samples: int, rate: float, named: Collection[str]
) -> list[Marker]:
    """A marker for each code that begins. One that shows again as another ends is not new.

    Where the codes are states rather than pulses, --events may name 0 as one of them.
    """
    lengths = np.diff(starts, append=n_samples)
    if "0" in named and values.any() and np.median(lengths[values != 0]) > _MAX_PULSE * rate:
        runs = zip(starts.tolist(), values, lengths.tolist(), strict=True)
        return [Marker(start, f"{code:.12g}", length) for start, code, length in runs]
    markers = []
    active = np.flatnonzero(values)
    for stretch in np.split(active, np.flatnonzero(np.diff(active) > 1) + 1):
        codes = values[stretch].tolist()
        if len(codes) > 2 and all(code > 0 and not code % 1 for code in codes):
            brief = starts[stretch[-1]] - starts[stretch[0]] <= 3 * _MAX_PULSE * rate
            codes = _separate_overlaps([int(code) for code in codes], bool(brief), named)
        markers += [
            Marker(int(starts[run]), f"{code:.12g}", int(lengths[run]))
            for run, code in zip(stretch, codes, strict=True)
            if code
        ]
    return markers


def _separate_overlaps(codes: list[int], brief: bool, named: Collection[str]) -> list[int]:
    """What is new in each of a series of codes with no rest between them; 0 where nothing is.

    A response box adds its bits to a stimulus code that is still held: 1, 257, 1.
    """
    new, two_bytes = list(codes), False
    for place in range(1, len(codes)):
        old, code = codes[place - 1], codes[place]
        changed = [mask for mask in (0xFF, ~0xFF) if (old ^ code) & mask]
        two_bytes |= len(changed) == 1 and not old & changed[0]
        if two_bytes and len(changed) == 1:
            added = code & changed[0]
            new[place] = code if added and str(code) in named else added
        elif brief and place > 1 and codes[place - 2] | code == old and code & old == code:
            first = codes[place - 2]
            new[place] = 0 if code >= max(2 * first, 8) and not code & first else code
        elif brief and place > 1 and code == codes[place - 2] and code & old == code:
            new[place] = 0
    return new


def _pulses(name: str, line: np.ndarray, rate: float) -> list[Marker]:
    """A marker where each pulse of an analogue channel reaches half of its height.

    Pulses whose heights are small whole numbers are codes that were resampled. Others, such as a
    photodiode's, take the channel's name.
    """
    # Long pulses may fill most of the recording, but it starts and ends at rest.
    as_first = np.abs(line - line[0]) < np.ptp(line) / 2
    resting = (
        as_first if as_first[-1] and 0.25 < as_first.mean() < 0.75 else np.full(len(line), True)
    )
    baseline = np.median(line[resting])
    height = line - baseline
    height *= 1 if height.max() >= -height.min() else -1
    noise = 1.5 * np.median(np.abs(height[resting]))
    if height.max() <= 10 * noise or (not noise and height.max() < -2 * height.min()):
        return []
    high = np.flatnonzero(height > max(6 * noise, 0.2 * height.max()))
    pulses = np.split(high, np.flatnonzero(np.diff(high) > max(0.03 * rate, 1)) + 1)
    tops = [pulse[height[pulse] >= height[pulse].max() / 2] for pulse in pulses]
    levels = np.array([np.median(line[top]) for top in tops])
    codes = np.round(levels)
    are_codes = abs(baseline) < 0.1 and (np.abs(levels - codes) < 0.25).all() and codes.min() >= 1
    return [
        Marker(int(top[0]), f"{code:.0f}" if are_codes and codes.max() < 256 else name)
        for top, code in zip(tops, codes, strict=True)
    ]
