"""Ana-E: reconstruction of min-max scaled trials from eleven frontocentral channels."""

import logging
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np
from torch import Tensor
from torch.nn.functional import mse_loss

from ssl_eeg.data.montage.interpolation import common_layout
from ssl_eeg.data.trials import Layout, Trials
from ssl_eeg.errors import InputError
from ssl_eeg.models.encoders.ana_e import PAPER_RATE, AnaE, min_max
from ssl_eeg.pretraining.objective import Objective, Reconstruction

logger = logging.getLogger(__name__)

SITES = ("AFz", "F1", "Fz", "F2", "FC1", "FCz", "FC2", "C1", "Cz", "C2", "CPz")
_SITES_CENTRE = (0.0, 0.37, 0.93)  # about FCz, on the unit sphere


def frontocentral(layout: Layout, among: set[str] | None = None) -> tuple[str, ...]:
    """The paper's channels, made up to eleven with the nearest others."""
    closeness = np.asarray(layout.positions) @ _SITES_CENTRE
    nearest = [layout.channels[index] for index in np.argsort(-closeness, kind="stable")]
    available = set(layout.channels) if among is None else among
    ranked = dict.fromkeys([*SITES, *nearest])
    return tuple(name for name in ranked if name in available)[: len(SITES)]


class AnaEAutoencoder(Objective):
    Encoder = AnaE
    find_unused_parameters = False
    # The paper's optimiser, for far fewer than its 250 epochs.
    defaults: ClassVar[Mapping[str, Any]] = {
        "optimiser": "adam",
        "learning_rate": 1e-3,
        "weight_decay": 1e-6,
        "schedule": "constant",
        "steps": 400,
    }

    def __init__(self, encoder: AnaE) -> None:
        super().__init__(encoder)
        self.decoder = encoder.mirror()

    @classmethod
    def architecture(cls, given: Mapping[str, Any], pool: Sequence[Trials]) -> Mapping[str, Any]:
        rate = given.get("rate") or min(common_layout(pool).rate, PAPER_RATE)
        layout = common_layout(pool, rate if isinstance(rate, int | float) and rate > 0 else None)
        shared = set.intersection(*(set(trials.layout.channels) for trials in pool))
        channels = given.get("channels") or frontocentral(layout, shared)
        if not channels:
            raise InputError(
                "Ana-E is tied to one set of channels, and these recordings share none. "
                "Pretrain on one cap, or use --method masked, which takes any."
            )
        if "channels" not in given and len(channels) < len(layout.channels):
            logger.info("Ana-E uses only the channels %s.", ", ".join(channels))
        shape = {"rate": rate, "tmin": layout.tmin, "n_samples": layout.n_samples}
        return {**shape, "channels": channels, **given}

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Reconstruction:
        target = min_max(signal).float()
        output = self.decoder(self.encoder.encode(signal)).float()
        return Reconstruction(mse_loss(output, target), target, output)
