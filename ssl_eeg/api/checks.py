"""`ssl_eeg.check_plugin`."""

from typing import Any

from ssl_eeg.data.io.readers.base import Reader
from ssl_eeg.errors import InputError
from ssl_eeg.methods.base import Method
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.plugin_checks import check_contract
from ssl_eeg.pretraining.objective import Objective
from ssl_eeg.settings.recipe import Config, load_recipe


def check_plugin(
    plugin: type,
    data: Any = None,
    *,
    options: dict[str, Any] | None = None,
    config: Config = None,
) -> None:
    """Check that your own encoder, objective, method or reader behaves as ssl-eeg relies on.

    Call it from your package's tests, as you would scikit-learn's `check_estimator`. It checks
    shapes, seeding, gradients, saving, and that no trial's result depends on a later trial. It
    does not judge accuracy.

    Args:
        plugin: A subclass of `Encoder`, `Objective`, `Method` or `Reader`.
        data: For a reader, a file in its format. For the others, labelled recordings of two
            subjects or more; by default, simulated ones.
        options: Values for the `Options` of the class, or of an objective's encoder.
        config: A recipe, which says how `data` is read and is passed to a method.

    Returns:
        None, if every check passes.

    Raises:
        AssertionError: With the rule that the class breaks.

    Examples:
        >>> class ChannelMean(ssl_eeg.Encoder):
        ...     width = 1
        ...
        ...     def forward(self, signal, positions, times):
        ...         return signal.mean(dim=1)
        >>> ssl_eeg.check_plugin(ChannelMean)
        Traceback (most recent call last):
        AssertionError: ChannelMean must return (batch, token, width) with width 1, ...
    """
    if not (isinstance(plugin, type) and issubclass(plugin, Encoder | Objective | Method | Reader)):
        raise InputError(
            f"{plugin!r} is not a subclass of ssl_eeg.Encoder, Objective, Method or Reader. "
            "Pass the class itself."
        )
    check_contract(plugin, data, options or {}, load_recipe(config))
