"""One commit to the Hub, and what to tell the user when it fails."""

import logging
from collections.abc import Mapping

from huggingface_hub import CommitOperationAdd, HfApi, errors, get_token
from huggingface_hub.utils import httpx

from ssl_eeg.checkpoints.location import TIMEOUT, status_of, why_unreachable
from ssl_eeg.errors import InputError

logger = logging.getLogger(__name__)
_LOG_IN = "Run `hf auth login`, or set HF_TOKEN to a token that may write."


def upload(
    files: Mapping[str, bytes], repo: str, *, tag: str | None, public: bool, overwrite: bool
) -> tuple[str, bool]:
    """Returns the commit's hash, and whether everyone can see it."""
    if not get_token():
        raise InputError(f"There is no Hugging Face token, so nothing was sent. {_LOG_IN}")
    hub, commit = HfApi(library_name="ssl-eeg"), None
    try:
        public = _prepare(hub, repo, files, tag=tag, public=public, overwrite=overwrite)
        additions = [CommitOperationAdd(name, content) for name, content in files.items()]
        commit = hub.create_commit(repo, additions, commit_message="Publish with ssl-eeg").oid
        if tag:
            hub.create_tag(repo, tag=tag, revision=commit)
    except InputError:
        raise
    # A transfer that breaks is a RuntimeError, and a card that the Hub rejects a ValueError.
    except (httpx.HTTPError, OSError, RuntimeError, ValueError) as error:
        done = f"{repo}@{commit} is uploaded, but not tagged" if commit else "Nothing was published"
        raise InputError(f"{done}: {_explained(error, repo)}") from error
    return commit, public


def _prepare(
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
    if not overwrite and files.keys() & {each.rfilename for each in found.siblings or ()}:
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


def _explained(error: BaseException, repo: str) -> str:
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
    if isinstance(error, httpx.HTTPError | OSError):
        return f"{why_unreachable(error)}. Try again once that is mended."
    return f"the upload failed ({' '.join(str(error).split())[:300]})."
