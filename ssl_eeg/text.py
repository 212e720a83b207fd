"""Text files as people, Windows and spreadsheets save them, and lists of names for messages."""

import codecs
import logging
import unicodedata
from collections.abc import Sequence
from pathlib import Path

from ssl_eeg.errors import InputError

logger = logging.getLogger(__name__)

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short if there are many."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def read_text(path: Path, *, head: int | None = None) -> str:
    """The file's text, or that of its first `head` bytes, with every line ending in \\n."""
    with path.open("rb") as file:
        content = file.read(head)
    encoding = _encoding(content)
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(content, final=head is None)
    except UnicodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path} is cut short or damaged. Save it again as UTF-8.") from error
        text = content.decode("cp1252", errors="replace")
        if head is None:
            logger.warning("%s is not UTF-8, so it was read as Windows-1252.", path)
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    for ending in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(ending, "\n")
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\xa0", " "))


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
