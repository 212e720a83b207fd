"""Settings of fine-tuning and calibration."""

from typing import Literal

from pydantic import PositiveInt

from ssl_eeg.settings.section import Section


class FinetuneSettings(Section):
    mode: Literal["auto", "frozen", "full"] = "auto"
    head: Literal["linear", "mlp"] = "linear"
    trials: PositiveInt | None = None
