"""What the commands print: safe text, and log messages as plain lines on stderr."""

import logging
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager


def printable(text: str) -> str:
    """`text` without the control characters by which a name in a file could drive the terminal."""
    return re.sub(r"[\x00-\x08\x0b-\x1f\x7f-\x9f\ud800-\udfff]", "?", text)


class _StderrHandler(logging.Handler):
    """Looks up stderr for each message, since a progress bar swaps it while it draws."""

    def emit(self, record: logging.LogRecord) -> None:
        prefix = "Warning: " if record.levelno >= logging.WARNING else ""
        print(prefix + printable(record.getMessage()), file=sys.stderr)


@contextmanager
def messages_on_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("ssl_eeg"), _StderrHandler()
    level = logger.level
    logger.setLevel(logging.INFO)
    logger.addHandler(handler)
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
