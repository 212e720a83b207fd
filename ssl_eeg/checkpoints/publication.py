"""What leaves the machine. It is built anew from the checkpoint, never copied from its folder."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from ssl_eeg.checkpoints.card import NOTES_LINE, model_card
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import files_of
from ssl_eeg.checkpoints.location import CARD
from ssl_eeg.checkpoints.manifest import Manifest, Score
from ssl_eeg.text import read_text

logger = logging.getLogger(__name__)


def public_files(
    checkpoint: Checkpoint,
    folder: Path,
    hub_id: str,
    *,
    licence: str | None,
    data_licence: str | None,
    scores: Sequence[Score],
) -> dict[str, bytes]:
    """The files to upload, by name. `data_licence` stands for each stage that was given none."""
    stored = checkpoint.manifest
    fields = stored.model_dump(mode="json")
    fields["data"] = stored.data.portable()
    fields["pretraining"]["settings"] = _without_text(stored.pretraining.settings)
    fields["licence"] = licence or stored.licence
    fields["scores"] = scores or stored.scores
    history = fields["head"]["history"] if stored.head else ()
    stages = [fields["pretraining"], *fields["inherited"], *history]
    for stage in stages:
        stage["data_licence"] = stage["data_licence"] or data_licence
    if not all(stage["data_licence"] for stage in stages if stage["data"]["trials"]):
        logger.warning("The card lacks the training data's licence. Give it with --data-licence.")
    manifest = Manifest.model_validate(fields)
    card = model_card(manifest, hub_id, _notes(folder / CARD, stored))
    return files_of(replace(checkpoint, manifest=manifest), card)


def _without_text(settings: dict[str, Any]) -> dict[str, Any]:
    """Numbers and switches alone, since text could be a path or a name."""
    return {
        key: _without_text(value) if isinstance(value, dict) else value
        for key, value in settings.items()
        if isinstance(value, dict | int | float | None)
    }


def _notes(card: Path, manifest: Manifest) -> str:
    """What the user wrote at the foot of the local card."""
    if not card.is_file():
        return ""
    above, line, notes = read_text(card).replace("\r\n", "\n").partition(NOTES_LINE)
    if (above + line).split() != model_card(manifest).split():
        logger.warning(
            "%s was edited, or written by another release. The card is written anew: only text "
            "below its line for notes is published.",
            card,
        )
    return notes
