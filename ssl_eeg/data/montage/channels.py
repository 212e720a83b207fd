"""Which of a file's channels are scalp EEG, what to call them, and where they are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ssl_eeg.data.findings import Findings
from ssl_eeg.data.montage.positions import (
    COPY,
    UNDECLARED,
    bank_labels,
    bare_name,
    is_banked,
    kind_by_name,
    montage_positions,
    pair_of_sites,
    recognise_cap,
    reference_in,
    standard_positions,
    standard_site,
    to_sphere,
)
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import listed

_Place = tuple[str, np.ndarray]  # a channel's name here, and its point on the unit sphere
_KINDS = {"stim": "markers", "eog": "eye channel", "misc": "not scalp EEG", COPY: "a copy"}
# Names that number or pair electrodes. Any other unknown name is likelier a sensor's.
_ELECTRODE = re.compile(r"\d|eeg|^\w{1,2}$|^\w+z\b", re.I)


@dataclass(frozen=True)
class Cap:
    """Rows of a file's signal. The kept channels come first among the scalp's."""

    rows: tuple[int, ...]  # every scalp channel: referencing and ICA use them all
    names: tuple[str, ...]
    positions: tuple[tuple[float, float, float], ...]
    n_kept: int
    eye_rows: tuple[int, ...]
    reference: str  # as the kept channels' labels give it: see `Trials.reference`


def find_cap(
    labels: Sequence[str],
    data: DataSettings,
    findings: Findings,
    kinds: Sequence[str] | None = None,
    positions: np.ndarray | None = None,
    marked_bad: Sequence[str] = (),
) -> Cap:
    """Sort out a file's channels, noting in `findings` what is left out. Refuses to guess."""
    own_labels = labels
    labels, kinds = rename_channels(labels, kinds or [UNDECLARED] * len(labels), data.channel_names)
    marked_bad = [new for old, new in zip(own_labels, labels, strict=True) if old in marked_bad]
    labels = [
        f"{label}-{labels[:row].count(label)}" if labels.count(label) > 1 else label
        for row, label in enumerate(labels)
    ]
    declared = kinds
    kinds = [_kind(label, kind) for label, kind in zip(labels, declared, strict=True)]
    candidates = [row for row, kind in enumerate(kinds) if kind == "eeg"]
    places = _places(labels, candidates, positions, data.montage, findings)
    if data.channels:
        kept = _requested(data.channels, labels, candidates, places)
    else:
        unplaced = [row for row in candidates if row not in places]
        unknown = [labels[row] for row in unplaced if declared[row] == "eeg" or not places]
        if unknown or not places:
            if sum(bool(_ELECTRODE.search(label)) for label in unknown) >= len(places):
                raise InputError(_why_unplaced(unknown, labels))
            findings.warnings.append(f"Left out {_why_unplaced(unknown, labels, start='channels')}")
        kept = [row for row in places if labels[row] not in marked_bad]
        if not kept:
            raise InputError("Every channel is marked bad. Name those to use with --channels.")
    _refuse_duplicates(kept, labels, places)
    taken = {places[row][0] for row in kept}
    spare = [row for row in places if places[row][0] not in taken and labels[row] not in marked_bad]
    for row, label in enumerate(labels):
        if row not in kept and not (data.channels and row in spare):
            findings.left_out[label] = (
                "marked bad"
                if label in marked_bad
                else "no known position"
                if kinds[row] == "eeg"
                else _KINDS.get(kinds[row], kinds[row].upper())
            )
    rows = kept + spare
    points = np.round([places[row][1] for row in rows], 6) + 0.0
    references = {reference_in(labels[row]) for row in kept} - {""}
    return Cap(
        rows=tuple(rows),
        names=tuple(places[row][0] for row in rows),
        positions=tuple((x, y, z) for x, y, z in points.tolist()),
        n_kept=len(kept),
        eye_rows=tuple(row for row, kind in enumerate(kinds) if kind == "eog" and row not in rows),
        reference="bipolar" if len(references) > 1 else "".join(references),
    )


def rename_channels(
    labels: Sequence[str], kinds: Sequence[str], names: Sequence[str] | None
) -> tuple[list[str], list[str]]:
    """The labels and types once --channel-names has named the channels in order.

    The names may be for all channels, for all but the markers', or for those that could be EEG.
    """
    kinds = list(kinds)
    if not names:
        return list(labels), kinds
    detected = [_kind(label, kind) for label, kind in zip(labels, kinds, strict=True)]
    groups = [
        [row for row, kind in enumerate(detected) if kind in wanted]
        for wanted in (set(detected), set(detected) - {"stim"}, {"eeg", "eog"}, {"eeg"})
    ]
    rows = next((group for group in groups if len(group) == len(names)), None)
    if rows is None:
        eeg = f", of which {len(groups[-1])} may be EEG" * (len(groups[-1]) < len(labels))
        raise InputError(
            f"--channel-names gives {len(names)} names, but it has {len(labels)} channels{eeg}: "
            f"{listed(labels, 12)}. Give a name for each, in order."
        )
    renamed = list(labels)
    for row, name in zip(rows, names, strict=True):
        renamed[row] = name
        if standard_site(name) or (kinds[row] == "eeg" and name != labels[row]):
            kinds[row] = UNDECLARED  # the new name decides
    return renamed, kinds


def _kind(label: str, declared: str) -> str:
    named = kind_by_name(label)
    return (named or "eeg") if declared in ("eeg", UNDECLARED) or named == "stim" else declared


def _places(
    labels: Sequence[str],
    rows: Sequence[int],
    positions: np.ndarray | None,
    montage: str | None,
    findings: Findings,
) -> dict[int, _Place]:
    """From the file's positions, else the montage, else the names."""
    own = [labels[row] for row in rows]
    banked = is_banked(own)
    points = (
        np.full((len(own), 3), np.nan) if positions is None else to_sphere(own, positions[rows])
    )
    on_cap: dict[str, _Place] = {}
    if np.isnan(points).any():
        if not montage and (montage := recognise_cap(own)):
            findings.remarks.append(f"The names are those of the {montage} cap (see --montage).")
        if montage:
            electrodes = montage_positions(montage)
            on_cap = _on_cap(own, electrodes, findings)
            banked = banked or (is_banked(list(electrodes)) and len(on_cap) == len(own))
    pairs = [pair for label in own if (pair := pair_of_sites(label))]
    one_reference = len(pairs) > 2 and len({second for _, second in pairs}) == 1
    places = {}
    for row, label, point in zip(rows, own, points, strict=True):
        site = None if banked else standard_site(label) or _repeated_site(label, own)
        if one_reference and (pair := pair_of_sites(label)):
            site = pair[0]
        if np.isfinite(point).all():
            places[row] = (site or label.strip(), point)
        elif label in on_cap:
            places[row] = on_cap[label]
        elif site:
            places[row] = (site, standard_positions()[site])
    return places


def _on_cap(
    labels: Sequence[str], electrodes: dict[str, np.ndarray], findings: Findings
) -> dict[str, _Place]:
    banked = is_banked(list(electrodes))
    if not banked and is_banked(labels):
        # BioSemi's small caps have 10-20 sites, wired to the pins in the montage's order.
        pins = dict(zip(bank_labels(min(len(electrodes), 256)), electrodes, strict=False))
        matched = {label: pins.get(bare_name(label).upper()) for label in labels}
    elif banked and len(sixteens := _banks_of_sixteen(labels)) == len(electrodes):
        findings.warnings.append(
            "Its banks hold 16 electrodes and the montage's 32, so they were matched in order. "
            "If the cap was wired otherwise, give --montage a file of its positions."
        )
        matched = dict(zip(sixteens, electrodes, strict=True))
    else:
        unknown = set(map(bare_name, labels)) - set(electrodes)
        if banked and not is_banked(labels) and any(map(standard_site, unknown)):
            return {}  # a 10-20 file in a pool whose other files need this montage
        key = (lambda name: bare_name(name).lower()) if banked else _key
        known = {key(name): name for name in electrodes}
        if "Cz" in electrodes and "E1" in electrodes:  # EGI numbers its reference last
            known.setdefault(f"e{len(electrodes)}", "Cz")
        matched = {label: known.get(key(label)) for label in labels}
    if not any(matched.values()) and len(labels) == len(electrodes):
        findings.remarks.append("No name is in the montage, so its electrodes are taken in order.")
        matched = dict(zip(labels, electrodes, strict=True))
    return {
        label: (name if banked else standard_site(name) or name, electrodes[name])
        for label, name in matched.items()
        if name
    }


def _banks_of_sixteen(labels: Sequence[str]) -> list[str]:
    """The labels from A1 to H16 in order, if the banks end at 16."""
    named = {bare_name(label).upper(): label for label in labels}
    pins = [f"{bank}{pin}" for bank in "ABCDEFGH" for pin in range(1, 17)]
    return [] if "A17" in named else [named[pin] for pin in pins if pin in named]


def _key(label: str) -> str:
    return (standard_site(label) or bare_name(label)).lower()


def _repeated_site(label: str, labels: Sequence[str]) -> str | None:
    """Repeated labels are told apart, here and by MNE, as `Cz-0` and `Cz-1`."""
    stem = re.sub(r"-\d+$", "", label)
    return standard_site(stem) if f"{stem}-0" in labels and f"{stem}-1" in labels else None


def _requested(
    requests: Sequence[str], labels: Sequence[str], candidates: list[int], places: dict[int, _Place]
) -> list[int]:
    """The rows that --channels names. Adds to `places` those that it places."""
    parts = [[part.strip() for part in request.split("=", 1)] for request in requests]
    found = [_rows_named(part[-1], labels, places) for part in parts]
    if not any(found) and not places and len(requests) == len(candidates):
        # The file's names say nothing, so these name its channels in order.
        parts = [[part[0], labels[row]] for part, row in zip(parts, candidates, strict=True)]
        found = [[row] for row in candidates]
    elif not any(found) and not places:
        raise InputError(
            f"--channels names {len(requests)} channels, but it has {len(candidates)}: "
            f"{listed([labels[row] for row in candidates])}. Name them all in order, or pick some "
            f'as in --channels "Cz={labels[0]}".'
        )
    kept: list[int] = []
    for part, rows in zip(parts, found, strict=True):
        rows = rows or (_rows_named(part[0], labels, places) if len(part) == 2 else [])
        if not rows:
            raise unknown_name("channel", part[-1], labels)
        for row in rows:
            if len(part) == 2 or row not in places:
                places[row] = _place_by_name(part[0])
        kept += rows
    if len(set(kept)) < len(kept):
        raise InputError("--channels names one channel twice. Keep one.")
    return kept


def _rows_named(name: str, labels: Sequence[str], places: dict[int, _Place]) -> list[int]:
    exact = [row for row, label in enumerate(labels) if label.strip() == name]
    # `Cz-0` also names the one that is kept of two copies.
    exact = exact or [row for row, label in enumerate(labels) if f"{label}-0" == name]
    return exact or [
        row
        for row, label in enumerate(labels)
        if _key(name) in (_key(label), places[row][0].lower() if row in places else None)
    ]


def _place_by_name(name: str) -> _Place:
    if site := standard_site(name):
        return site, standard_positions()[site]
    if pair := pair_of_sites(name):
        between = standard_positions()[pair[0]] + standard_positions()[pair[1]] + [0, 0, 1e-3]
        return "-".join(pair), between / np.linalg.norm(between)
    raise InputError(
        f"Channel {name!r} has no known position. Give --montage, or its site as in "
        f'--channels "Cz={name}".'
    )


def _why_unplaced(unplaced: Sequence[str], labels: Sequence[str], start: str = "Channels") -> str:
    if not unplaced:
        return f"None of its channels is scalp EEG: {listed(labels)}. Name them with --channels."
    if pairs := [label for label in unplaced if pair_of_sites(label)]:
        return (
            f"{start} that are bipolar pairs, with no one position: {listed(pairs)}. Name them in "
            "--channels to place each midway, or give each a site, as in "
            f'--channels "{(pair_of_sites(pairs[0]) or "Cz")[0]}={pairs[0]}".'
        )
    banks = " These look like BioSemi's banks, where C3 is no 10-20 site." * is_banked(unplaced)
    return (
        f"{start} with no known position: {listed(unplaced)}.{banks} Give --montage the cap (such "
        "as biosemi128) or a file of positions, or name the sites, as in "
        f'--channels "Cz={unplaced[0]},...", or all in order with --channel-names.'
    )


def _refuse_duplicates(kept: list[int], labels: Sequence[str], places: dict[int, _Place]) -> None:
    first: dict[str, int] = {}
    for row in kept:
        name = places[row][0]
        if first.setdefault(name, row) != row:
            raise InputError(
                f"Duplicate labels: {labels[first[name]]!r} and {labels[row]!r} both mean {name}. "
                "List the channels to keep, with one of these two, in --channels."
            )
