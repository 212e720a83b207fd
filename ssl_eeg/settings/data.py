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

    events: Annotated[dict[str, tuple[str, ...]], BeforeValidator(_as_classes)] | None = None
    events_file: Text | None = None  # markers or labels kept apart from the recording
    tmin: float | None = None  # seconds from the event to the first sample
    tmax: float | None = None  # and to the last
    channels: Names | None = None  # those to keep; `site=name` also places one
    channel_names: Names | None = None  # new names for the file's channels, in order
    montage: Text | None = None  # one of MNE's, or a file of positions
    unit: Literal["V", "mV", "uV", "nV"] | None = None  # of the numbers in the file
    rate: PositiveFloat | None = None  # Hz, for tables and arrays
    subjects: Names | None = None
    subject_pattern: str | None = None
    skip_unreadable: bool = False
    reader: str | type | None = None  # an installed reader's name, or a subclass of `Reader`

    @field_serializer("reader", when_used="json-unless-none")
    def _name_reader(self, reader: str | type) -> str:
        return reader if isinstance(reader, str) else f"{reader.__module__}.{reader.__qualname__}"

    @model_serializer(mode="wrap")
    def _omit_unused_keys(self, serialize: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """Version 1 of the stored formats lacks these keys, so they appear only where used."""
        return {
            key: value
            for key, value in serialize(self).items()
            if value is not None or key not in ("channel_names", "reader")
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
    def _window_is_sound(self) -> Self:
        if self.tmin is not None and self.tmax is not None and self.tmin >= self.tmax:
            raise ValueError(f"tmin ({self.tmin:g} s) must be less than tmax ({self.tmax:g} s)")
        return self

    def portable(self) -> "DataSettings":
        """What defines a trial, for a checkpoint to keep. The rest describes particular files."""
        return DataSettings(
            **self.model_dump(include={"events", "tmin", "tmax"}, exclude_none=True)
        )


def spell_unit(text: str) -> str | None:
    """V, mV, uV or nV for any usual spelling of them, else None."""
    word = re.sub("[µμ]|micro", "u", text.strip().lower())
    word = re.sub("volts?", "v", word).replace("milli", "m").replace("nano", "n")
    return {"v": "V", "mv": "mV", "uv": "uV", "nv": "nV"}.get(word)


class CleaningSettings(Section):
    """The steps from a file to clean trials, in the order in which they run."""

    drift: PositiveFloat | None = 0.3  # Hz; a causal high-pass, on continuous recordings only
    notch: tuple[PositiveFloat, ...] = ()  # Hz
    ica: bool = False  # remove eye components, by extended Infomax
    ica_band: Band = (1.0, 30.0)  # Hz; the copy on which they are found
    eye_channels: Names = ("Fp1", "Fpz", "Fp2")  # what they are scored against, beside any EOG
    bandpass: Band | None = None  # Hz; either edge may be null
    filter: Literal["butterworth", "fir"] = "butterworth"
    order: int = Field(default=4, ge=1, le=16)  # of the Butterworth filter
    zero_phase: bool = False  # run the Butterworth filter both ways; the FIR always is
    reference: Names | None = None  # `average`, or the channels whose mean is taken away
    reject_uv: PositiveFloat | None = None  # peak to peak
    reject_trend_uv: PositiveFloat | None = None  # a straight line's rise over the trial
    reject_sd: PositiveFloat | None = None  # against the recording's earlier trials
    reject_spectrum_db: PositiveFloat | None = None  # band power over that of earlier trials
    standardise: float | None = Field(default=None, gt=0, lt=1)  # decay for each sample, as 0.999
    resample: float | None = Field(default=None, gt=0, le=20_000)  # Hz
    baseline: tuple[float | None, float | None] | None = None  # seconds; null is the trial's edge
    minmax: bool = False  # each channel of each trial to [0, 1]
    equalise: bool = False  # labelled training data only: keep the trials nearest in time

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
