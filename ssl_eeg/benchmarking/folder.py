"""The output folder, to which a later run may add."""

import json
from collections.abc import Iterable
from pathlib import Path

from ssl_eeg.errors import InputError
from ssl_eeg.outputs import atomic, check_free

FORMAT = 1
MARKER, CELLS = "benchmark.json", "cells"
REPORT, RESULTS, RECIPE = "report.html", "results.csv", "recipe.yaml"


def check(out: Path) -> None:
    """Refuse a folder that is the user's own."""
    check_free(out, overwrite=True, marker=MARKER)


def claim(out: Path, entries: Iterable[str], *, overwrite: bool) -> None:
    """Start or resume in `out`, unless a finished report there holds results that this lacks."""
    if not (out / MARKER).exists():
        record(out, [])
    elif not overwrite and not _reported(out / MARKER) <= set(entries):
        raise InputError(
            f"{out} holds the report of a run with other data, methods or settings. Choose another "
            "--out, or add --overwrite; finished cells that still apply are reused."
        )


def record(out: Path, entries: Iterable[str]) -> None:
    """Note what the report in `out` holds."""
    with atomic(out / MARKER) as draft:
        draft.write_text(json.dumps({"format": FORMAT, "reported": sorted(set(entries))}))


def _reported(marker: Path) -> set[str]:
    try:
        content = json.loads(marker.read_bytes())
        newer, entries = content["format"] > FORMAT, set(content["reported"])
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"{marker} is damaged. Choose another --out, or add --overwrite."
        ) from error
    if newer:
        raise InputError(f"{marker} is from a newer ssl-eeg. Upgrade, or choose another --out.")
    return entries
