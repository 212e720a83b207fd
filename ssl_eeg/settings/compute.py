"""Where the arithmetic runs."""

from typing import Literal

from ssl_eeg.settings.section import Section


class ComputeSettings(Section):
    accelerator: Literal["auto", "cpu", "gpu", "cuda", "mps"] = "auto"
