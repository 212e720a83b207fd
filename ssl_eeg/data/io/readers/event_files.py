"""Which file holds a recording's markers: the one that --events-file names, or one beside it."""

import glob
import re
from pathlib import Path

from ssl_eeg.data.io.readers.event_times import EMOTIV_MARKERS
from ssl_eeg.data.io.readers.scoring import scoring_beside
from ssl_eeg.data.io.subjects import bids_root, stem
from ssl_eeg.settings.data import DataSettings

STEM = "{stem}"
_CHALLENGE_LABELS = "TrainLabels.csv"


def events_files_for(path: Path, data: DataSettings) -> list[Path]:
    """The files that fit --events-file, or else the one named after the recording, if any."""
    if data.events_file:
        return _fitting(data.events_file, path)
    if bids_root(path):  # its events.tsv is read with its other sidecars
        return []
    beside = [
        path.with_name(f"{stem(path)}{joint}{word}{ending}")
        for joint in "_-."
        for word in ("events", "markers", "labels")
        for ending in (".tsv", ".csv")
    ]
    if re.fullmatch(r"data_s\d+_sess\d+\.csv", path.name, re.I):
        beside += [folder / _CHALLENGE_LABELS for folder in path.absolute().parents[:2]]
    found = next(filter(Path.is_file, beside), None) or emotiv_file(path) or scoring_beside(path)
    return [found] if found else []


def _fitting(template: str, path: Path) -> list[Path]:
    """`{stem}` is the recording's name, and `*` any text. Such a name may also lie beside it."""
    literal = Path(template).expanduser()
    if literal.is_file() or not (STEM in template or "*" in template):
        return [literal] if literal.is_file() else []
    for folder in (Path(), path.parent):
        for name in dict.fromkeys((path.stem, stem(path))):
            whole = folder / literal
            pieces = str(whole.relative_to(whole.anchor)).split("*")
            pattern = "*".join(glob.escape(piece.replace(STEM, name)) for piece in pieces)
            files = sorted(Path(whole.anchor).glob(pattern))
            if found := [f for f in files if f.is_file() and f.absolute() != path.absolute()]:
                return found
    return []


def emotiv_file(path: Path) -> Path | None:
    """`a_intervalMarker.csv` for `a.csv`, and for `a.md.pm.csv`, which has further streams."""
    file = path.with_name(re.sub(r"(\.[a-z]{2})*\.\w+$", "", path.name) + EMOTIV_MARKERS)
    return file if file.is_file() else None
