"""`ssl_eeg.publish`: share a checkpoint on the Hugging Face Hub."""

from dataclasses import dataclass, field
from pathlib import Path

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.checkpoints.location import CARD, REPO_ID, REVISION, locate
from ssl_eeg.checkpoints.publishing import public_files, upload
from ssl_eeg.errors import InputError


@dataclass(frozen=True)
class Publication:
    """What `publish` sent, or would send."""

    id: str  # `owner/name`, with the tag if there is one: what other commands take
    commit: str | None  # None after a dry run
    public: bool
    files: dict[str, bytes] = field(repr=False)  # all that was, or would be, sent

    def __str__(self) -> str:
        visibility = "public" if self.public else "private"
        listing = [f"  {name}  {len(content):,} bytes" for name, content in self.files.items()]
        if self.commit:
            heading = f"Published {self.id} ({visibility}) as commit {self.commit}:"
            return "\n".join([heading, *listing])
        ending = f"Nothing was sent. Publishing {self.id} ({visibility}) would send that card, in:"
        return "\n".join([self.files[CARD].decode(), ending, *listing])


def publish(
    checkpoint: str | Path,
    repo_id: str,
    *,
    tag: str | None = None,
    public: bool = False,
    dry_run: bool = False,
    allow_personal: bool = False,
    licence: str | None = None,
    data_licence: str | None = None,
    results: str | Path | None = None,
    overwrite: bool = False,
) -> Publication:
    """Upload a checkpoint's card, manifest and weights to the Hugging Face Hub, in one commit.

    Args:
        checkpoint: An encoder or a model: a folder or a Hub id.
        repo_id: `owner/name`. The repository is made if it does not exist.
        tag: A name for this revision, by which others load it: `owner/name@tag`.
        public: Let everyone see it.
        dry_run: Send nothing; return what would be sent.
        allow_personal: Publish even a checkpoint that was fitted to one person.
        licence: Of the weights, such as `cc-by-4.0`.
        data_licence: Of the training data, for each stage that was not given one when it ran.
        results: The folder of a benchmark, whose means go on the card.
        overwrite: Commit over a model that the repository already holds.

    Returns:
        An object with `id`, `commit`, `public`, and the `files` by name.

    Examples:
        >>> planned = ssl_eeg.publish("model", "my-lab/errp", dry_run=True, data_licence="CC0")
        >>> list(planned.files)
        ['README.md', 'config.json', 'model.safetensors']
    """
    if not REPO_ID.fullmatch(repo_id):
        raise InputError(
            f"{repo_id!r} is not a Hub id. Give owner/name, in letters, digits, - _ and dots; "
            "a revision goes in --tag."
        )
    if tag is not None and (not REVISION.fullmatch(tag) or tag == "main"):
        raise InputError(f"{tag!r} cannot be a tag. Give --tag a name such as v1.0.")
    if not "".join(f"{licence}{data_licence}".split()).isprintable():
        raise InputError("A licence holds characters that are not text. Type it again, in UTF-8.")
    folder = locate(checkpoint)
    stored = read_checkpoint(folder)
    if stored.manifest.personal and not allow_personal:
        raise InputError(
            f"{checkpoint} was fitted to one person, and holds statistics of their EEG. If they "
            "agree to that being shared, add --allow-personal."
        )
    scores = []
    if results is not None:
        from ssl_eeg.benchmarking.attachment import scores_of

        scores = scores_of(Path(results), folder)
    hub_id = f"{repo_id}@{tag}" if tag else repo_id
    files = public_files(
        stored, folder, hub_id, licence=licence, data_licence=data_licence, scores=scores
    )
    if dry_run:
        return Publication(hub_id, None, public, files)
    commit, public = upload(files, repo_id, tag=tag, public=public, overwrite=overwrite)
    return Publication(hub_id, commit, public, files)
