"""Find the checkpoint that a user names: in the package, in a folder, or on the Hub."""

import errno
import logging
import os
import re
from json import JSONDecodeError
from pathlib import Path

from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.outputs import BUILTIN_FOLDER, BUILTIN_PREFIX

logger = logging.getLogger(__name__)

CARD, CONFIG, WEIGHTS = "README.md", "config.json", "model.safetensors"
# A versioned name always means the same weights; an alias moves to the newest.
BUILTIN_ALIASES = {"base": "base-v2"}
TIMEOUT = 10  # seconds for the Hub's first answer; the client itself would wait for ever
_PART = r"(?![^/@]*(?:--|\.\.))\w(?:[\w.-]{0,94}\w)?"
REPO_ID = re.compile(rf"{_PART}/{_PART}(?<!\.git)", re.ASCII)
REVISION = re.compile(r"(?!.*\.\.)\w[\w.+-]*(?:/[\w.+-]+)*", re.ASCII)
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EACCES, errno.EROFS)
_COMMIT = re.compile(r"[0-9a-f]{40}")
_FILE_ENDING = re.compile(r".*\.(fif|gz|[bge]df|vhdr|set|xdf|np[yz]|[ct]sv|json|safetensors)", re.I)


def is_builtin(source: str | Path) -> bool:
    """Whether this is `builtin:NAME`. A folder of such a name is reached as `./builtin:NAME`."""
    return str(source).lower().startswith(BUILTIN_PREFIX)


def is_hub_id(source: str | Path) -> bool:
    """Whether this is `owner/name[@revision]`, and neither on disk nor likely a slip for a path."""
    if not isinstance(source, str) or os.path.lexists(source):
        return False
    repo, at, revision = source.partition("@")
    if not REPO_ID.fullmatch(repo):
        return False
    if at:
        return bool(REVISION.fullmatch(revision))
    return not (Path(repo).parent.is_dir() or _FILE_ENDING.fullmatch(repo))


def locate(source: str | Path) -> Path:
    """The folder that holds the checkpoint's files, fetched first if `source` is a Hub id."""
    if is_builtin(source):
        return _builtin(str(source))
    if is_hub_id(source):
        repo, _, revision = str(source).partition("@")
        return _fetch(repo, revision or "main")
    folder = Path(source).expanduser()
    if folder.is_dir():
        return folder
    if folder.exists():
        raise InputError(f"{folder} is a file. Give the checkpoint's folder.")
    on_hub = f"{source}@main" if REPO_ID.fullmatch(str(source)) else "owner/name"
    raise InputError(
        f"There is no folder {folder}. Give one that `pretrain` or `finetune` wrote, "
        f"builtin:base, or a Hub id, as in {on_hub}."
    )


def _builtin(source: str) -> Path:
    name = source[len(BUILTIN_PREFIX) :].lower()
    version = BUILTIN_ALIASES.get(name, name)
    shipped = {config.parent.name for config in BUILTIN_FOLDER.glob(f"*/{CONFIG}")}
    known = shipped | BUILTIN_ALIASES.keys() | set(BUILTIN_ALIASES.values())
    if name not in known:
        raise unknown_name("checkpoint", source, (BUILTIN_PREFIX + name for name in known))
    if version not in shipped:
        raise InputError(f"{source} is missing from {BUILTIN_FOLDER}. Install ssl-eeg again.")
    return BUILTIN_FOLDER / version


def _fetch(repo: str, revision: str) -> Path:
    from huggingface_hub import errors
    from huggingface_hub.utils import httpx

    cached = _cached(repo, revision)
    if cached and _COMMIT.fullmatch(revision):
        return cached
    try:
        return _download(repo, revision)
    except errors.RevisionNotFoundError as error:
        raise InputError(
            f"{repo} has no tag, branch or commit {revision!r} on the Hub. Check what follows @."
        ) from error
    except errors.RemoteEntryNotFoundError as error:
        raise _not_a_checkpoint(repo) from error
    except InputError:
        raise
    # A transfer that breaks is an OSError or a RuntimeError, and a reply that is not the Hub's
    # own, such as a captive portal's page, a ValueError.
    except (httpx.HTTPError, errors.XetDownloadError, OSError, RuntimeError, ValueError) as error:
        cause, advice = _describe_failure(error, repo)
        if cached:
            logger.info("Using the cached copy of %s@%s: %s.", repo, revision, cause)
            return cached
        raise InputError(
            f"There is no folder {repo}, no cached copy of {repo}@{revision}, and {cause}. "
            f"{advice}."
        ) from error


def _describe_failure(error: BaseException, repo: str) -> tuple[str, str]:
    """The cause of a failed download as a clause, and what to do about it."""
    from huggingface_hub import constants, errors
    from huggingface_hub.utils import httpx

    log_in = "log in with `hf auth login` or set HF_TOKEN"
    if isinstance(error, errors.GatedRepoError):
        page = f"{constants.ENDPOINT}/{repo}"
        return "the model is gated", f"Ask for access at {page}, then {log_in}"
    if isinstance(error, errors.RepositoryNotFoundError) or status_of(error) in (401, 403):
        return "the Hub shows you no such model", f"Check the name. If it is private, {log_in}"
    if isinstance(error, OSError) and error.errno in _DISK_ERRORS:
        cause = f"the cache {constants.HF_HUB_CACHE} cannot be written ({error.strerror})"
        return cause, "Make room there, or set HF_HOME to another folder"
    no_answer = (httpx.HTTPError, ConnectionError, errors.LocalEntryNotFoundError, JSONDecodeError)
    if isinstance(error, no_answer):
        return why_unreachable(error), "A model works offline once it has been fetched"
    return f"the download failed ({' '.join(str(error).split())[:200]})", "Try again"


def _download(repo: str, revision: str) -> Path:
    from huggingface_hub import HfApi

    from ssl_eeg.checkpoints.manifest import FORMAT

    hub = HfApi(library_name="ssl-eeg")
    try:
        commit = hub.model_info(repo, revision=revision, timeout=TIMEOUT).sha
    except (KeyError, TypeError) as error:
        raise ValueError("the reply does not describe a model") from error
    config = Path(hub.hf_hub_download(repo, CONFIG, revision=commit))
    # Another library's model has files of the same names, and may weigh gigabytes.
    if FORMAT.encode() not in config.read_bytes():
        raise _not_a_checkpoint(repo)
    hub.hf_hub_download(repo, WEIGHTS, revision=commit)
    # Only now point the cache's record of `revision` here: a broken download keeps the old copy.
    hub.hf_hub_download(repo, CONFIG, revision=revision)
    return config.parent


def _cached(repo: str, revision: str) -> Path | None:
    from huggingface_hub import try_to_load_from_cache

    found = [try_to_load_from_cache(repo, name, revision=revision) for name in (CONFIG, WEIGHTS)]
    return Path(str(found[0])).parent if all(isinstance(path, str) for path in found) else None


def _not_a_checkpoint(repo: str) -> InputError:
    return InputError(f"{repo} is on the Hub, but is not an ssl-eeg checkpoint. Check the name.")


def status_of(error: BaseException) -> int | None:
    """The HTTP status with which the Hub refused, or None if it did not answer."""
    return getattr(getattr(error, "response", None), "status_code", None)


def why_unreachable(error: BaseException) -> str:
    """Why the Hub gave no usable answer, as a clause for a message."""
    from huggingface_hub import constants

    if constants.is_offline_mode():
        return "HF_HUB_OFFLINE is set"
    if status := status_of(error):
        return f"the Hub answered with error {status}"
    if isinstance(error, JSONDecodeError):
        return "another page answered in place of the Hub, such as the network's login page"
    return f"the Hub at {constants.ENDPOINT} cannot be reached over the network"
