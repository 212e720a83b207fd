"""What a caller's bare arrays are taken to hold."""

import logging
from dataclasses import replace

import numpy as np

from ssl_eeg.data.io.contents import Contents
from ssl_eeg.data.montage.positions import UNDECLARED, kind_by_name
from ssl_eeg.errors import InputError
from ssl_eeg.online.messages import Description
from ssl_eeg.online.model import OnlineModel
from ssl_eeg.settings.data import DataSettings
from ssl_eeg.text import listed

logger = logging.getLogger(__name__)


def names_rows(data: DataSettings) -> bool:
    return bool(data.channels or data.channel_names or data.montage)


def describe_rows(signal: np.ndarray, model: OnlineModel, *, warn: bool) -> Contents:
    """(..., channel, sample) with the user's names and rate, or else with the model's."""
    data, layout, n_rows = model.recipe.data, model.head.layout, signal.shape[-2]
    names = data.channels or ()
    if len(names) != n_rows or any("=" in name for name in names) or data.channel_names:
        names = tuple(str(row + 1) for row in range(n_rows))
    contents = Contents(signal, names, [UNDECLARED] * n_rows, data.rate or layout.rate)
    if warn and not data.rate and not contents.is_cut:  # a trial's length would have told
        logger.warning(
            "The samples are taken to be at the model's %g Hz. If they are not, give Predictor "
            "`rate`.",
            layout.rate,
        )
    if names_rows(data):
        return contents
    if n_rows != len(layout.channels):
        raise InputError(
            f"The array has {n_rows} channels, but the model has {len(layout.channels)}. "
            "Name the array's rows in Predictor's `channels`."
        )
    if warn:
        logger.warning(
            "The array's rows are taken to be in the model's order: %s. If they are not, name "
            "them in Predictor's `channels`.",
            listed(layout.channels),
        )
    return replace(contents, names=layout.channels, positions=np.array(layout.positions))


def scalp_only(data: DataSettings, source: Description) -> DataSettings:
    """Where `channels` names all of an array's rows, it must not choose the eye channels too."""
    if data.channels != source.channels:
        return data
    scalp = tuple(name for name in source.channels if not kind_by_name(name))
    return data.model_copy(update={"channels": scalp or None})
