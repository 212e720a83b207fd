"""The base classes of a recipe's sections, and of the options of a plug-in."""

from pydantic import BaseModel, ConfigDict


class Section(BaseModel):
    """Immutable settings that refuse unknown keys."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Options(Section):
    """The base class for the options of your own encoder, objective or method.

    It is an immutable pydantic model that refuses unknown keys. Give every field a default, and
    a type that JSON can hold: an encoder's options are stored in its checkpoints.

    Examples:
        >>> class WindowOptions(ssl_eeg.Options):
        ...     seconds: float = 0.05
        >>> WindowOptions(seconds="0.1")
        WindowOptions(seconds=0.1)
    """
