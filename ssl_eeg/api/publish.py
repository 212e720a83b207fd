"""`ssl_eeg.publish`: share a checkpoint on the Hugging Face Hub, or in a folder."""

from dataclasses import dataclass, field
from pathlib import Path

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.checkpoints.location import CARD, locate
from ssl_eeg.checkpoints.publishing import check_destination, public_files, upload, write_folder
from ssl_eeg.errors import InputError


@dataclass(frozen=True)
class Publication:
    """What `publish` sent, or would send."""

    id: str  # `owner/name`, with the tag if any, or the folder: what other commands take
    commit: str | None  # None after a dry run, and for a folder
    public: bool
    files: dict[str, bytes] = field(repr=False)  # all that was, or would be, sent
    folder: Path | None = None  # if the files go there, and not to the Hub
    dry_run: bool = False

    def __str__(self) -> str:
        visibility = "public" if self.public else "private"
        listing = [f"  {name}  {len(content):,} bytes" for name, content in self.files.items()]
        if self.commit:
            heading = f"Published {self.id} ({visibility}) as commit {self.commit}:"
            return "\n".join([heading, *listing])
        if not self.dry_run:
            return "\n".join([f"Wrote {self.id}:", *listing])
        ending = f"Nothing was sent. Publishing {self.id} ({visibility}) would send that card, in:"
        if self.folder:
            ending = f"Nothing was written. {self.id} would get that card, in:"
        return "\n".join([self.files[CARD].decode(), ending, *listing])


def publish(
    checkpoint: str | Path,
    repo_id: str | None = None,
    *,
    folder: str | Path | None = None,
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
        folder: Write the same files here, in place of `repo_id`. Nothing is sent.
        tag: A name for this revision, by which others load it: `owner/name@tag`.
        public: Let everyone see it.
        dry_run: Send nothing; return what would be sent.
        allow_personal: Publish even a checkpoint that was fitted to one person.
        licence: Of the weights, such as `cc-by-4.0`.
        data_licence: Of the training data, for each stage that was not given one when it ran.
        results: The folder of a benchmark, whose means go on the card.
        overwrite: Commit over a model that the repository holds, or replace one in `folder`.

    Returns:
        An object with `id`, `commit`, `public`, `folder`, and the `files` by name.

    Examples:
        >>> planned = ssl_eeg.publish("model", "my-lab/errp", dry_run=True, data_licence="CC0")
        >>> list(planned.files)
        ['README.md', 'config.json', 'model.safetensors']
    """
    check_destination(repo_id, folder, tag=tag, public=public)
    if not "".join(f"{licence}{data_licence}".split()).isprintable():
        raise InputError("A licence holds characters that are not text. Type it again, in UTF-8.")
    source = locate(checkpoint)
    stored = read_checkpoint(source)
    if stored.manifest.personal and not allow_personal:
        raise InputError(
            f"{checkpoint} was fitted to one person, and holds statistics of their EEG. If they "
            "agree to that being shared, add --allow-personal."
        )
    scores = []
    if results is not None:
        from ssl_eeg.benchmarking.attachment import scores_of

        scores = scores_of(Path(results), source)
    hub_id = f"{repo_id}@{tag}" if tag else repo_id
    files = public_files(
        stored, source, hub_id, licence=licence, data_licence=data_licence, scores=scores
    )
    if folder is not None:
        if not dry_run:
            write_folder(files, Path(folder), overwrite=overwrite)
        return Publication(str(folder), None, False, files, Path(folder), dry_run)
    assert repo_id is not None and hub_id is not None
    if dry_run:
        return Publication(hub_id, None, public, files, dry_run=True)
    commit, public = upload(files, repo_id, tag=tag, public=public, overwrite=overwrite)
    return Publication(hub_id, commit, public, files)
