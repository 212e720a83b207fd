"""What pretraining measures, without labels, about trials of one cap and window."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ssl_eeg.models.views.spectrum import Spectrum
from ssl_eeg.models.views.view import Response, View


@dataclass(frozen=True)
class Statistics:
    response: Response
    # For each view, the trials' covariance about their person's mean: along space, along the axis.
    noise: Mapping[str, tuple[np.ndarray, np.ndarray]]

    def arrays(self) -> dict[str, np.ndarray]:
        arrays = self.response._asdict()
        for name, (space, axis) in self.noise.items():
            arrays |= {f"{name}.space": space, f"{name}.axis": axis}
        return arrays

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Statistics":
        names = [key.removesuffix(".space") for key in arrays if key.endswith(".space")]
        return cls(
            Response(*(arrays[field] for field in Response._fields)),
            {name: (arrays[f"{name}.space"], arrays[f"{name}.axis"]) for name in names},
        )

    @classmethod
    def uninformed(cls, views: Mapping[str, View]) -> "Statistics":
        """White noise, and a response that may be anywhere."""
        positions, times = views["tokens"].positions, views["tokens"].times
        spectrum = views.get("spectrum")
        n_bins = len(spectrum.hertz) if isinstance(spectrum, Spectrum) else 0
        topography = np.zeros((len(positions), len(positions)))
        return cls(
            Response(topography, np.ones(len(times)), np.zeros(n_bins), np.array(1.0)),
            {name: (np.eye(view.shape[0]), np.eye(view.shape[1])) for name, view in views.items()},
        )
