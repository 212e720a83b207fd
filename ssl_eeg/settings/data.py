"""Settings of reading and of cleaning."""

import re
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self, TypedDict

from pydantic import (
    BeforeValidator,
    Field,
    PositiveFloat,
    SerializerFunctionWrapHandler,
    field_serializer,
    field_validator,
    model_serializer,
    model_validator,
)

from ssl_eeg.settings.section import Section

Purpose = Literal["pretrain", "train", "predict"]  # what data is being read for


class DataOptions(TypedDict, total=False):
    """The keywords of every function that reads data. `DataSettings` says what each means."""

    events: str | Mapping[str, str | int | Sequence[str | int]] | Sequence[str] | None
    events_file: str | Path | None
    tmin: float | None
    tmax: float | None
    window: float | None
    step: float | None
    unmarked: str | None
    target: str | None
    target_file: str | Path | None
    channels: str | Sequence[str] | None
    channel_names: str | Sequence[str] | None
    montage: str | Path | None
    unit: str | None
    rate: float | None
    subjects: str | int | Sequence[str | int] | None
    subject_pattern: str | None
    skip_unreadable: bool | None
    reader: str | type | None


# In quotes or after a backslash, a separator is part of a name. It is set aside while splitting.
_ESCAPED = re.compile(r"""(?:^|(?<=[,=+]))\s*(["'])(.+?)\1\s*(?=[,=+]|$)|\\([,=+])""")
_HIDE, _RESTORE = (
    str.maketrans(",=+", "\ue000\ue001\ue002"),
    str.maketrans("\ue000\ue001\ue002", ",=+"),
)


def _hide_escaped(text: str) -> str:
    return _ESCAPED.sub(lambda found: (found[2] or found[3]).translate(_HIDE), text)


def _as_names(value: Any) -> Any:
    """A list, one number, or text with commas, as a tuple of names."""
    if value is None or isinstance(value, Mapping):
        return value
    if isinstance(value, str) or not isinstance(value, Iterable):
        value = [part.translate(_RESTORE) for part in _hide_escaped(str(value)).split(",")]
    names = tuple(name for item in value if (name := str(item).strip()))
    if not names:
        raise ValueError("names nothing")
    return names


Names = Annotated[tuple[str, ...], BeforeValidator(_as_names)]
Text = Annotated[str, BeforeValidator(lambda v: str(v) if isinstance(v, Path) else v)]
Band = tuple[PositiveFloat | None, PositiveFloat | None]


def _as_classes(value: Any) -> dict[str, tuple[str, ...]]:
    """`error=bad+late,correct=good`, a list of such parts, or a mapping, as class: markers."""
    if isinstance(value, Mapping):
        pairs = [(str(name).strip(), _as_names(markers)) for name, markers in value.items()]
    else:
        pairs = []
        parts = _hide_escaped(value).split(",") if isinstance(value, str) else value
        for part in _as_names(parts):
            name, equals, markers = _hide_escaped(part).partition("=")
            # A sign stays with its marker: `+1`, `go+`.
            several = re.split(r"(?<=[^+])\+(?=.)", markers.strip()) if equals else [name]
            several = [marker.translate(_RESTORE) for marker in several]
            pairs.append((name.strip().translate(_RESTORE), _as_names(several)))
    classes: dict[str, tuple[str, ...]] = {}
    owners: dict[str, str] = {}
    for name, markers in pairs:
        if not name or not isinstance(markers, tuple):
            raise ValueError("takes class=marker pairs, such as error=bad,correct=good")
        for marker in markers:
            if owners.setdefault(marker, name) != name:
                raise ValueError(
                    f"gives marker {marker!r} to both {owners[marker]!r} and {name!r}; a marker "
                    "with a comma in its name goes in quotes"
                )
        classes[name] = tuple(dict.fromkeys(classes.get(name, ()) + markers))
    if not classes:
        raise ValueError("names nothing")
    return classes


class DataSettings(Section):
    """Which trials to take from the files, and what the files do not say themselves."""

    # Each class with its markers, as `error=bad+late,correct=good` or as a mapping.
    events: Annotated[dict[str, tuple[str, ...]], BeforeValidator(_as_classes)] | None = None
    # A file of markers or labels, in place of the recording's own. `{stem}` is the latter's name.
    events_file: Text | None = None
    # The time of a trial's first sample, in seconds from its event.
    tmin: float | None = None
    # The time of a trial's last sample, in seconds from its event.
    tmax: float | None = None
    # The length of the windows into which recordings are cut, in place of trials, in seconds.
    window: PositiveFloat | None = None
    # The time from one window's start to the next one's, in seconds. By default, their length.
    step: PositiveFloat | None = None
    # The class of the windows that touch no annotation.
    unmarked: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)] | None = None
    # The column of labels or numbers: in the metadata, events, participants.tsv or `target_file`.
    target: Annotated[str, Field(min_length=1, coerce_numbers_to_str=True)] | None = None
    # A table that holds the `target` column, with a row for each subject or file.
    target_file: Text | None = None
    # The channels to keep. `Cz=ch3` also gives one a site.
    channels: Names | None = None
    # New names for the channels of the files, in order.
    channel_names: Names | None = None
    # The cap: the name of one of MNE's montages, or a file of positions.
    montage: Text | None = None
    # The unit of the numbers in the files, whatever they declare.
    unit: Literal["V", "mV", "uV", "nV"] | None = None
    # The sampling rate of tables and arrays, in Hz.
    rate: PositiveFloat | None = None
    # The subjects to read, as `1,4,6-10`.
    subjects: Names | None = None
    # How to find the subject in a path: `one`, `file`, `folder` or a regular expression.
    subject_pattern: str | None = None
    # Whether to go on without files that cannot be read.
    skip_unreadable: bool = False
    # The name of a reader from another package or, from Python, a subclass of `Reader`.
    reader: str | type | None = None

    @field_serializer("reader", when_used="json-unless-none")
    def _name_reader(self, reader: str | type) -> str:
        return reader if isinstance(reader, str) else f"{reader.__module__}.{reader.__qualname__}"

    @model_serializer(mode="wrap")
    def _omit_unused_keys(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Version 1 of the stored formats lacks these keys, so they appear only where used."""
        later = ("channel_names", "reader", "window", "step", "unmarked", "target", "target_file")
        return {
            key: value
            for key, value in serialize(self).items()
            if value is not None or key not in later
        }

    @field_validator("unit", mode="before")
    @classmethod
    def _spell_unit(cls, value: Any) -> Any:
        return (spell_unit(value) or value) if isinstance(value, str) else value

    @field_validator("subject_pattern")
    @classmethod
    def _compiles(cls, pattern: str | None) -> str | None:
        try:
            re.compile(pattern or "")
        except re.error as error:
            raise ValueError(f"is not a regular expression ({error})") from error
        return pattern

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        if self.tmin is not None and self.tmax is not None and self.tmin >= self.tmax:
            raise ValueError(f"tmin ({self.tmin:g} s) must be less than tmax ({self.tmax:g} s)")
        return self

    def portable(self) -> "DataSettings":
        """What defines a trial, for a checkpoint to keep. The rest describes particular files."""
        keys = {"events", "tmin", "tmax", "window", "step", "target"}
        return DataSettings(**self.model_dump(include=keys, exclude_none=True))


def spell_unit(text: str) -> str | None:
    """V, mV, uV or nV for any usual spelling of them, else None."""
    word = re.sub("[µμ]|micro", "u", text.strip().lower())
    word = re.sub("volts?", "v", word).replace("milli", "m").replace("nano", "n")
    return {"v": "V", "mv": "mV", "uv": "uV", "nv": "nV"}.get(word)


class CleaningSettings(Section):
    """The steps from a file to clean trials, in the order in which they run."""

    # The edge of a causal high-pass filter on continuous recordings, in Hz.
    drift: PositiveFloat | None = 0.3
    # Frequencies to remove with causal notch filters, in Hz.
    notch: tuple[PositiveFloat, ...] = ()
    # Whether to remove eye components, found by extended Infomax ICA.
    ica: bool = False
    # The band of the copy on which ICA is fitted, in Hz.
    ica_band: Band = (1.0, 30.0)
    # The channels that ICA's components are correlated with, beside any EOG.
    eye_channels: Names = ("Fp1", "Fpz", "Fp2")
    # The edges of a band-pass filter, in Hz. Either may be null.
    bandpass: Band | None = None
    # The design of the band-pass filter. The FIR is always zero-phase.
    filter: Literal["butterworth", "fir"] = "butterworth"
    # The order of the Butterworth band-pass filter.
    order: int = Field(default=4, ge=1, le=16)
    # Whether to run the Butterworth band-pass filter forwards and backwards.
    zero_phase: bool = False
    # The new reference: `average`, or the channels whose mean is subtracted.
    reference: Names | None = None
    # Rejects trials whose peak-to-peak amplitude is above this, in µV.
    reject_uv: PositiveFloat | None = None
    # Rejects trials over which a fitted straight line rises or falls by more than this, in µV.
    reject_trend_uv: PositiveFloat | None = None
    # Rejects trials with a sample this many standard deviations out, judged by earlier trials.
    reject_sd: PositiveFloat | None = None
    # Rejects trials whose power at 0-2 or 20-40 Hz is this far above earlier trials', in dB.
    reject_spectrum_db: PositiveFloat | None = None
    # The decay for each sample of an exponential running standardisation, such as 0.999.
    standardise: float | None = Field(default=None, gt=0, lt=1)
    # The rate to resample the trials to, in Hz.
    resample: float | None = Field(default=None, gt=0, le=20_000)
    # The span whose mean is subtracted, in seconds. Null stands for the trial's edge.
    baseline: tuple[float | None, float | None] | None = None
    # Whether to scale each channel of each trial to [0, 1].
    minmax: bool = False
    # Whether to keep equally many training trials of each class, the nearest in time.
    equalise: bool = False

    @field_validator("notch", mode="before")
    @classmethod
    def _one_or_many(cls, value: Any) -> Any:
        return () if value is None else (value,) if isinstance(value, int | float | str) else value

    @field_validator("ica_band", "bandpass", "baseline")
    @classmethod
    def _ascending(cls, edges: Band | None) -> Band | None:
        if edges and edges[0] is not None and edges[1] is not None and edges[0] >= edges[1]:
            raise ValueError("must give the lower edge first")
        return edges
