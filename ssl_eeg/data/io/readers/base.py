"""What all readers share, and readers of further formats: from another package, or a class."""

import logging
from abc import ABC, abstractmethod
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from ssl_eeg.errors import InputError
from ssl_eeg.plugins import Registry

if TYPE_CHECKING:
    import mne

logger = logging.getLogger(__name__)


class Reader(ABC):
    """The base class of a reader for a file format that ssl-eeg does not know.

    Set `endings` and write `read`. Then pass the class as `reader=` to any function that reads
    data, or name it in your package's entry point group `ssl_eeg.readers`, after which every
    command finds its files. Channels, units, markers and cleaning are then handled as for a FIF
    file. The class is built without arguments.

    Attributes:
        endings: How the names of its files end, such as `(".abc",)`, in any letter case.

    Examples:
        >>> import mne
        >>> import numpy as np
        >>> class Float32Reader(ssl_eeg.Reader):
        ...     endings = (".f32",)
        ...
        ...     def read(self, path):
        ...         volts = 1e-6 * np.fromfile(path, "<f4").reshape(-1, 3).T
        ...         info = mne.create_info(["Fz", "Cz", "Pz"], 250, "eeg")
        ...         return mne.io.RawArray(volts, info, verbose="error")
        >>> np.random.default_rng(0).normal(0, 10, (2500, 3)).astype("<f4").tofile("rest.f32")
        >>> ssl_eeg.inspect("rest.f32", reader=Float32Reader)["channels"]
        ['Fz', 'Cz', 'Pz']
    """

    endings: ClassVar[tuple[str, ...]] = ()

    @abstractmethod
    def read(self, path: Path) -> "mne.io.BaseRaw | mne.BaseEpochs":
        """Read one file.

        Args:
            path: The file.

        Returns:
            MNE's `Raw`, with the markers as annotations or in a stim channel, or its `Epochs`.
            The signal is in volts.

        Raises:
            InputError: If the user can fix the cause. The file's name is added to the message.
        """


READERS: Registry[Reader] = Registry("reader", "ssl_eeg.readers", {})


def load_reader(reader: str | type) -> type[Reader]:
    """The class that the `reader` option gives or names."""
    cls = READERS.load(reader) if isinstance(reader, str) else reader
    if not (isinstance(cls, type) and issubclass(cls, Reader)):
        raise InputError(f"The reader {reader!r} must be a subclass of ssl_eeg.Reader.")
    if cls.__abstractmethods__ or not endings_of(cls):
        raise InputError(
            f"The reader {cls.__name__} needs a method `read(path)`, and `endings`, such as "
            '(".abc",).'
        )
    return cls


def endings_of(cls: type[Reader]) -> tuple[str, ...]:
    endings = (cls.endings,) if isinstance(cls.endings, str) else cls.endings
    return tuple(ending.lower() for ending in endings if ending)


@cache
def installed_readers() -> dict[str, type[Reader]]:
    """By name. A broken package is reported, and does not stop other files from being read."""
    readers = {}
    for name in READERS.names():
        try:
            readers[name] = load_reader(name)
        except InputError as error:
            logger.warning("%s", error)
    return readers


def refuse_placeholder(path: Path) -> None:
    """Refuse what git-annex or Git LFS leaves in place of a file: a dead link, or a pointer."""
    start = b""
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(32)
    is_dead_link = path.is_symlink() and not path.exists()
    if is_dead_link or start.startswith((b"version https://git-lfs", b"/annex/objects")):
        raise InputError(
            f"The content of {path.name} has not been fetched. Run `datalad get` or `git lfs pull`."
        )
