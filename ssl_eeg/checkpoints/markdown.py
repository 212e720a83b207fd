"""Tables and users' words in a model card."""

import re
from collections.abc import Iterable, Sequence


def table(heads: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = (heads, ["---"] * len(heads), *rows)
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def listed_text(names: Iterable[str]) -> str:
    return as_text(", ".join(names))


def as_text(words: str) -> str:
    """A user's words on one line, with nothing left that Markdown or HTML would act on."""
    line = " ".join("".join(char if char.isprintable() else " " for char in words).split())
    line = line.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;")
    return re.sub(r"[\\`*_\[\]|~$#]", r"\\\g<0>", line)
