"""Text files as people, Windows and spreadsheets save them, and lists of names for messages."""

import codecs
import logging
import re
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
_STRAY_BYTE = re.compile("[\udc80-\udcff]")  # as `surrogateescape` keeps it


def listed(names: Sequence[str], most: int = 8) -> str:
    """Names for a message, cut short if there are many."""
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def read_text(path: Path, *, head: int | None = None) -> str:
    """The file's text, or that of its first `head` bytes, with every line ending in \\n."""
    text, guessed = decode_file(path, head=head)
    if guessed and head is None:
        logger.warning("%s is not UTF-8, so it was read as Windows-1252.", path)
    return text


def decode_file(path: Path, *, head: int | None = None) -> tuple[str, bool]:
    """As `read_text`, and whether any of it had to be taken as Windows-1252."""
    with path.open("rb") as file:
        content = file.read(head)
    encoding, guessed = _encoding(content), False
    try:
        text = codecs.getincrementaldecoder(encoding)().decode(content, final=head is None)
    except UnicodeError as error:
        if encoding != "utf-8":
            raise InputError(f"{path} is cut short or damaged. Save it again as UTF-8.") from error
        text, guessed = _decode_legacy(content), True
    text = text.rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} is not a text file. Save it as UTF-8 text.")
    for ending in ("\r\r\n", "\r\n", "\r"):
        text = text.replace(ending, "\n")
    return unicodedata.normalize("NFC", text.replace("\ufeff", "").replace("\xa0", " ")), guessed


def _decode_legacy(content: bytes) -> str:
    """Windows-1252 throughout, or only for the stray bytes of a file that is mostly UTF-8."""
    text = content.decode("utf-8", errors="surrogateescape")
    n_stray, n_beyond_ascii = len(_STRAY_BYTE.findall(text)), len(re.findall(r"[^\0-\x7f]", text))
    if 2 * n_stray > n_beyond_ascii or re.search(f"{_STRAY_BYTE.pattern}{{2}}", text):
        return content.decode("cp1252", errors="replace")
    return _STRAY_BYTE.sub(
        lambda byte: bytes([ord(byte[0]) & 0xFF]).decode("cp1252", "replace"), text
    )


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    start = content[:400]
    even, odd = start[0::2].count(0), start[1::2].count(0)
    if abs(even - odd) > len(start) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"
