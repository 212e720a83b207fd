"""The header, data records and annotations of an EDF or BDF file, as they are stored."""

import io
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np

from ssl_eeg.data.io.contents import Span

# The header's fields for each signal, in order, with their widths in bytes (Kemp et al. 1992).
FIELDS = {
    "label": 16,
    "transducer": 80,
    "unit": 8,
    "physical_min": 8,
    "physical_max": 8,
    "digital_min": 8,
    "digital_max": 8,
    "prefiltering": 80,
    "n_samples": 8,
}
_ANNOTATIONS = ("EDF Annotations", "BDF Annotations")
# A time-stamped annotation list: onset, duration and texts (Kemp and Olivan 2003).
_TAL = re.compile(rb"([+-]\d+\.?\d*)(?:\x15(\d+\.?\d*))?\x14([^\x00]*)")
_UNDATED = (1, 1, 85, 0, 0, 0)  # what writers put where the start is unknown
_CHUNK_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class Records:
    path: Path
    fields: dict[str, list[str]]  # for each signal
    width: int  # bytes a sample
    seconds: float  # of a record
    start: float | None  # the header's date and time, in seconds from 1970

    @property
    def annotation_signals(self) -> list[int]:
        return [n for n, label in enumerate(self.fields["label"]) if label in _ANNOTATIONS]

    @property
    def signals(self) -> list[int]:
        """All but those of annotations."""
        return [n for n, label in enumerate(self.fields["label"]) if label not in _ANNOTATIONS]

    @property
    def _edges(self) -> np.ndarray:
        """(signal + 1,) where each signal's bytes begin within a record."""
        return self.width * np.cumsum([0, *map(int, self.fields["n_samples"])])

    @property
    def _header_size(self) -> int:
        return 256 * (len(self.fields["label"]) + 1)

    def __len__(self) -> int:
        return int((self.path.stat().st_size - self._header_size) // self._edges[-1])

    def length_of(self, signal: int) -> int:
        return int(self.fields["n_samples"][signal]) * len(self)

    def bytes_of(self, signal: int) -> np.ndarray:
        """(record, byte)."""
        first, last, size = self._edges[[signal, signal + 1, -1]].tolist()
        result, step = np.empty((len(self), last - first), np.uint8), max(_CHUNK_BYTES // size, 1)
        with self.path.open("rb") as file:
            file.seek(self._header_size)
            for part in np.split(result, range(step, len(result), step)):
                chunk = np.frombuffer(file.read(len(part) * size), np.uint8)
                part[:] = chunk.reshape(-1, size)[:, first:last]
        return result

    def digital(self, signal: int) -> np.ndarray:
        """(sample,) the stored whole numbers, at the signal's own rate."""
        parts = self.bytes_of(signal).reshape(-1, self.width)
        words = np.pad(parts, ((0, 0), (4 - self.width, 0))).view("<i4")[:, 0]
        return words >> 8 * (4 - self.width)

    def scaling(self, signal: int) -> tuple[float, float]:
        """The step and offset that turn its stored numbers into its unit."""
        low, high, digital_low, digital_high = (
            float(self.fields[f"{scale}_{end}"][signal].replace(",", "."))
            for scale in ("physical", "digital")
            for end in ("min", "max")
        )
        if high == low or digital_high == digital_low:
            return 1.0, 0.0
        step = (high - low) / (digital_high - digital_low)
        return step, low - digital_low * step

    def codes(self, signal: int) -> np.ndarray:
        """(sample,) whole numbers, stored either as they are or through the scaling."""
        digital, (step, offset) = self.digital(signal), self.scaling(signal)
        if self.width == 3 and self.fields["label"][signal].lower() == "status":
            return digital.astype(float)
        physical = digital * step + offset
        if np.abs(physical - np.round(physical)).max() <= min(abs(step), 0.25) + 1e-9:
            return np.round(physical)
        return digital.astype(float) if np.median(digital) == 0 else physical

    def _annotation_blocks(self) -> list[bytes]:
        """Each record's bytes of annotations."""
        if not self.annotation_signals:
            return []
        padded = [np.pad(self.bytes_of(n), ((0, 0), (0, 1))) for n in self.annotation_signals]
        return [block.tobytes() for block in np.hstack(padded)]

    def record_starts(self) -> np.ndarray | None:
        """(record,) seconds from the header's start, or None if the records are not dated."""
        firsts = [_TAL.search(block) for block in self._annotation_blocks()]
        starts = [float(tal[1]) for tal in firsts if tal and tal[3].startswith(b"\x14")]
        return np.array(starts) if starts and len(starts) == len(firsts) else None

    def annotations(self) -> list[Span]:
        """With onsets from the header's start. A line break within a text becomes a space."""
        if self.signals:
            content = b"".join(self._annotation_blocks())
        else:  # the writers of hypnograms often misstate the size of a record
            content = self.path.read_bytes()[self._header_size :]
        spans, of_channels = [], set()
        for onset, duration, texts in _TAL.findall(content):
            for text in filter(None, map(decode, texts.split(b"\x14"))):
                # MNE writes an annotation once for each of its channels, as `text@@channel`.
                name, _, channel = text.partition("@@")
                name = name if channel in self.fields["label"] else text
                name = re.sub(r"\s*[\r\n]\s*", " ", name).strip()
                span = Span(float(onset), float(duration or 0), name)
                if not (channel and span in of_channels):
                    spans.append(span)
                if channel:
                    of_channels.add(span)
        return spans


def read_header(file: io.BufferedReader) -> bytes:
    start = file.read(256)
    return start + file.read(256 * max(int(start[252:].strip(b"\0 ")), 0))


def is_bdf(header: bytes) -> bool:
    return header.startswith(b"\xffBIOSEMI") or header[192:197] in (b"24BIT", b"BDF+C", b"BDF+D")


def repaired(header: bytes) -> bytes:
    """With spaces for NUL, and a decimal point in the duration of a record."""
    spaced = header.replace(b"\0", b" ")
    return spaced[:244] + spaced[244:252].replace(b",", b".") + spaced[252:]


def read_records(path: Path) -> Records:
    """Reads only the header."""
    with path.open("rb") as file:
        header = read_header(file)
    text, n_signals = repaired(header).decode("latin-1"), len(header) // 256 - 1
    fields, offset = {}, 256
    for name, size in FIELDS.items():
        starts = range(offset, offset + size * n_signals, size)
        fields[name], offset = [text[start : start + size].strip() for start in starts], starts.stop
    width = 3 if is_bdf(header) else 2
    return Records(path, fields, width, float(text[244:252]) or 1.0, _start(text))


def holds_no_signal(path: Path) -> bool:
    """Whether it is an EDF+ file of annotations alone."""
    try:
        records = read_records(path)
    except (OSError, ValueError):  # reading it will say what is wrong
        return False
    return bool(records.annotation_signals) and not records.signals


def _start(header: str) -> float | None:
    """Two digits of a year stand for 1985 to 2084."""
    numbers = tuple(map(int, re.findall(r"\d+", f"{header[168:176]} {header[176:184]}")))
    if len(numbers) != 6 or numbers == _UNDATED:
        return None
    day, month, year, hour, minute, second = numbers
    year += 1900 if year >= 85 else 2000
    try:
        return datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp()
    except ValueError:
        return None


def decode(text: bytes) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError:
        return text.decode("latin-1")
