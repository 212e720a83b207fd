"""The base class of pretraining objectives, and their registry."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from pydantic import ValidationError
from torch import Tensor, nn

from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.models.encoders.patch_conv import PatchConv
from ssl_eeg.plugins import Registry


class Reconstruction(NamedTuple):
    """What an objective may return in place of its loss, to have `reconstruction.png` drawn."""

    loss: Tensor  # () float32
    target: Tensor  # (batch, channel, sample)
    output: Tensor  # (batch, channel, sample)
    hidden: Tensor | None = None  # (batch, channel, sample): 1 where the input was masked


class Objective(nn.Module):
    """A pretraining method: an encoder, the layers that only its training needs, and a loss.

    Subclass it, write `forward`, and pass the class to `pretrain` as `method`. Only the encoder
    goes into the checkpoint. Draw random numbers from torch's global generator: it is seeded for
    each batch, so that a resumed run repeats them.

    Args:
        encoder: An instance of `Encoder`, with random weights or those of `init`.

    Attributes:
        Encoder: The class of the encoder. By default that of the `masked` method.
        defaults: Values for the keys under `pretrain:` that a recipe leaves out.
        defaults_from_scratch: Values that take the place of those where the weights are random.
        default_init: The checkpoint to start from if the user gives neither `init` nor encoder
            options. None starts from random weights.
        single_subject_batches: Whether each batch must hold distinct trials of one subject. It
            then has `batch_size` of them, or all if the subject has fewer.
        aligned_batches: False gives `forward` the trials as they were recorded, in any unit, for
            an objective that aligns them itself.
        n_neighbours: With 1 or more, `forward` gets (batch, 1 + n_neighbours, channel, sample):
            each window, and then others of its recording. Onsets decide which are near, or
            where a file has none, their order. A window with none near is its own neighbour.
        neighbour_seconds: How long after one window's end, at most, its neighbour starts.
        find_unused_parameters: As in PyTorch's DDP. False is faster on several devices, but then
            every parameter must get a gradient in every step.
        learns: False for a control, which keeps its random weights.

    Examples:
        >>> import torch
        >>> class NextToken(ssl_eeg.Objective):
        ...     def __init__(self, encoder):
        ...         super().__init__(encoder)
        ...         self.predict = torch.nn.Linear(encoder.width, encoder.width)
        ...
        ...     def forward(self, signal, positions, times):
        ...         tokens = self.encoder(signal, positions, times)
        ...         predicted, target = self.predict(tokens[:, :-4]), tokens[:, 4:].detach()
        ...         return -torch.cosine_similarity(predicted, target, dim=-1).mean()
        >>> ssl_eeg.pretrain("recordings", "next-token", method=NextToken, epochs=1).name
        'next-token'
    """

    Encoder: ClassVar[type[Encoder]] = PatchConv
    defaults: ClassVar[Mapping[str, Any]] = {}
    defaults_from_scratch: ClassVar[Mapping[str, Any]] = {}
    default_init: ClassVar[str | None] = None
    single_subject_batches: ClassVar[bool] = False
    aligned_batches: ClassVar[bool] = True
    n_neighbours: ClassVar[int] = 0
    neighbour_seconds: ClassVar[float] = 10.0
    find_unused_parameters: ClassVar[bool] = True
    learns: ClassVar[bool] = True

    def __init__(self, encoder: Any) -> None:
        super().__init__()
        self.encoder = encoder

    @classmethod
    def architecture(cls, given: Mapping[str, Any], pool: Sequence[Trials]) -> Mapping[str, Any]:
        """The encoder's options. An encoder that is tied to one layout takes it from `pool`."""
        return given

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Tensor | Reconstruction:
        """The mean loss of a batch, as a scalar tensor or within a `Reconstruction`.

        `signal` is (batch, channel, sample), `positions` (channel, 3) on the unit sphere, and
        `times` (sample,) in seconds from the event: what the encoder takes.
        """
        raise NotImplementedError

    def against_trivial(
        self, signal: Tensor, positions: Tensor, times: Tensor
    ) -> tuple[Tensor, Tensor] | None:
        """A batch's loss and that of a predictor that has learnt nothing, or None if there is none.

        By default they are the squared errors of a `Reconstruction` and of each channel's mean.
        """
        output = self(signal, positions, times)
        if not isinstance(output, Reconstruction):
            return None
        hidden = (
            output.target.new_ones(()).expand_as(output.target)
            if output.hidden is None
            else output.hidden
        )
        mean = output.target.mean(dim=(0, -1), keepdim=True)
        learnt, trivial = (
            ((guess - output.target).square() * hidden).sum() / hidden.sum()
            for guess in (output.output, mean)
        )
        return learnt, trivial


OBJECTIVES: Registry[Objective] = Registry(
    "method",
    "ssl_eeg.objectives",
    {
        "ana-e": "ssl_eeg.pretraining.objectives.ana_e:AnaEAutoencoder",
        "autoencoder": "ssl_eeg.pretraining.objectives.autoencoder:Autoencoder",
        "context": "ssl_eeg.pretraining.objectives.context:Context",
        "masked": "ssl_eeg.pretraining.objectives.masked:Masked",
        "planted": "ssl_eeg.pretraining.objectives.planted:Planted",
        "untrained": "ssl_eeg.pretraining.objectives.untrained:Untrained",
    },
)


def build_objective(method: str, given: Mapping[str, Any], pool: Sequence[Trials]) -> Objective:
    """The objective called `method`, with random weights. `given` holds its encoder's options."""
    objective_class = OBJECTIVES.load(method)
    options = encoder_options(objective_class.Encoder, objective_class.architecture(given, pool))
    return objective_class(objective_class.Encoder(options))


def encoder_options(encoder_class: type[Encoder], given: Mapping[str, Any]) -> Any:
    """`given` as the encoder's `Options`."""
    known = encoder_class.Options.model_fields
    for key in given.keys() - known.keys():
        raise unknown_name("key in pretrain.encoder:", key, known)
    try:
        return encoder_class.Options.model_validate(given)
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, ("pretrain.encoder", *fault["loc"])))
        raise InputError(f"{key}: {fault['msg']} (got {fault['input']!r}).") from error


def loss_of(output: Tensor | Reconstruction) -> Tensor:
    """() float32: the loss in what an objective returned."""
    loss = output.loss if isinstance(output, Reconstruction) else output
    if not isinstance(loss, Tensor) or loss.ndim:
        found = f"shape {tuple(loss.shape)}" if isinstance(loss, Tensor) else type(loss).__name__
        raise InputError(
            f"An objective's forward must return its mean loss as a scalar tensor (got {found})."
        )
    return loss.float()
