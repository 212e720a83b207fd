"""Settings of pretraining."""

from pydantic import PositiveInt

from ssl_eeg.settings.section import Section


class PretrainSettings(Section):
    method: str = "masked"
    epochs: PositiveInt | None = None
