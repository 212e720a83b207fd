"""Publish a checkpoint: build the files that may leave the machine, for the Hub or a folder.

The files are built anew from the checkpoint, and never copied from its folder.
"""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import replace
from json import JSONDecodeError
from pathlib import Path
from typing import Any

from huggingface_hub import CommitOperationAdd, HfApi, errors, get_token
from huggingface_hub.utils import httpx

from ssl_eeg.checkpoints.card import model_card
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.folder import check_writable, files_of
from ssl_eeg.checkpoints.location import (
    CARD,
    REPO_ID,
    REVISION,
    TIMEOUT,
    status_of,
    why_unreachable,
)
from ssl_eeg.checkpoints.manifest import Manifest, Score
from ssl_eeg.errors import InputError
from ssl_eeg.outputs import NOTES_LINE, atomic, locked
from ssl_eeg.text import read_text

logger = logging.getLogger(__name__)
_LOG_IN = "Run `hf auth login`, or set HF_TOKEN to a token that may write."


def public_files(
    checkpoint: Checkpoint,
    folder: Path,
    hub_id: str | None,
    *,
    licence: str | None,
    data_licence: str | None,
    scores: Sequence[Score],
) -> dict[str, bytes]:
    """The files to upload, by name. `data_licence` stands for each stage that was given none."""
    stored = checkpoint.manifest
    fields = stored.model_dump(mode="json")
    fields["data"] = stored.data.portable()
    pretraining = _with_earlier_runs(fields["pretraining"])
    for run in pretraining:
        run["settings"] = _without_text(run["settings"])
    fields["licence"] = licence or stored.licence
    fields["scores"] = scores or stored.scores
    history = fields["head"]["history"] if stored.head else ()
    stages = [*pretraining, *fields["inherited"], *history]
    for stage in stages:
        stage["data_licence"] = stage["data_licence"] or data_licence
    if not all(stage["data_licence"] for stage in stages if stage["data"]["trials"]):
        logger.warning("The card lacks the training data's licence. Give it with --data-licence.")
    public = replace(checkpoint, manifest=Manifest.model_validate(fields))
    return files_of(public, model_card(public, hub_id, _notes(folder / CARD, checkpoint)))


def _with_earlier_runs(run: dict[str, Any]) -> list[dict[str, Any]]:
    return [run, *(older for earlier in run["earlier"] for older in _with_earlier_runs(earlier))]


def _without_text(settings: dict[str, Any]) -> dict[str, Any]:
    """Numbers and switches alone, since text could be a path or a name."""
    return {
        key: _without_text(value) if isinstance(value, dict) else value
        for key, value in settings.items()
        if isinstance(value, dict | int | float | None)
    }


def _notes(card: Path, checkpoint: Checkpoint) -> str:
    """What the user wrote at the foot of the local card."""
    if not card.is_file():
        return ""
    above, line, notes = read_text(card).replace("\r\n", "\n").partition(NOTES_LINE)
    if (above + line).split() != model_card(checkpoint).split():
        logger.warning(
            "%s was edited, or written by another release. The card is written anew: only text "
            "below its line for notes is published.",
            card,
        )
    return notes


def write_folder(files: Mapping[str, bytes], folder: Path, *, overwrite: bool) -> None:
    with locked(folder):
        try:
            check_writable(folder, overwrite=overwrite)
        except InputError as error:
            raise InputError(str(error).replace("--out", "--folder")) from error
        with atomic(folder) as draft:
            draft.mkdir()
            for name, content in files.items():
                (draft / name).write_bytes(content)


def check_destination(
    repo_id: str | None, folder: object, *, tag: str | None, public: bool
) -> None:
    if (repo_id is None) == (folder is None):
        raise InputError("Give either REPO_ID, to upload to the Hub, or --folder DIR.")
    if repo_id is None and (tag is not None or public):
        raise InputError("--tag and --public are for the Hub. Drop them, or --folder.")
    if repo_id is not None and not REPO_ID.fullmatch(repo_id):
        raise InputError(
            f"{repo_id!r} is not a Hub id. Give owner/name, in letters, digits, - _ and dots; "
            "a revision goes in --tag, and a folder in --folder."
        )
    if tag is not None and (not REVISION.fullmatch(tag) or tag == "main"):
        raise InputError(f"{tag!r} cannot be a tag. Give --tag a name such as v1.0.")


def upload(
    files: Mapping[str, bytes], repo: str, *, tag: str | None, public: bool, overwrite: bool
) -> tuple[str, bool]:
    """Commit `files`. Returns the commit's hash, and whether the repository is public."""
    if not get_token():
        raise InputError(f"There is no Hugging Face token, so nothing was sent. {_LOG_IN}")
    hub, commit = HfApi(library_name="ssl-eeg"), None
    try:
        public = _prepare_repository(hub, repo, files, tag=tag, public=public, overwrite=overwrite)
        additions = [CommitOperationAdd(name, content) for name, content in files.items()]
        commit = hub.create_commit(repo, additions, commit_message="Publish with ssl-eeg").oid
        if tag:
            hub.create_tag(repo, tag=tag, revision=commit)
    except InputError:
        raise
    # A transfer that breaks is a RuntimeError, and a card that the Hub rejects a ValueError.
    except (httpx.HTTPError, OSError, RuntimeError, ValueError) as error:
        done = f"{repo}@{commit} is uploaded, but not tagged" if commit else "Nothing was published"
        raise InputError(f"{done}: {_describe_failure(error, repo)}") from error
    return commit, public


def _prepare_repository(
    hub: HfApi,
    repo: str,
    files: Mapping[str, bytes],
    *,
    tag: str | None,
    public: bool,
    overwrite: bool,
) -> bool:
    """Make the repository, or check the one that is there. Returns whether it is public."""
    try:
        found = hub.model_info(repo, timeout=TIMEOUT)
    except errors.RepositoryNotFoundError:
        hub.create_repo(repo, private=not public)
        return public
    if not found.private and not public:
        raise InputError(f"{repo} exists and is public. Add --public, or choose another name.")
    if not overwrite and files.keys() & {file.rfilename for file in found.siblings or ()}:
        raise InputError(
            f"{repo} already holds a model or a card. Choose another name, or add --overwrite to "
            "commit over it; its earlier revisions stay."
        )
    if tag and hub.revision_exists(repo, tag):
        raise InputError(f"{repo} already has a revision {tag!r}. Choose another --tag.")
    if found.private and public:
        logger.warning(
            "%s stays private, since opening it would show its earlier commits too. Change that "
            "in its settings on the Hub.",
            repo,
        )
    return not found.private


def _describe_failure(error: BaseException, repo: str) -> str:
    while isinstance(error, RuntimeError) and error.__cause__:
        error = error.__cause__
    status = status_of(error)
    if status == 401:
        return f"the Hub does not accept your token. {_LOG_IN}"
    if status in (403, 404, 409):
        return (
            f"your token has no permission to write to {repo}. Check the owner's name, and that "
            "the token may write there."
        )
    if status and status < 429:
        return f"the Hub refused it ({getattr(error, 'server_message', None) or status})."
    if isinstance(error, httpx.HTTPError | OSError | JSONDecodeError):
        return f"{why_unreachable(error)}. Try again once that is fixed."
    return f"the upload failed ({' '.join(str(error).split())[:300]})."
