"""The base class of pretraining objectives, and their registry."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

from pydantic import ValidationError
from torch import Tensor, nn

from ssl_eeg.data.trials import Trials
from ssl_eeg.errors import InputError, unknown_name
from ssl_eeg.models.encoder import Encoder
from ssl_eeg.plugins import Registry


class Reconstruction(NamedTuple):
    loss: Tensor  # () float32
    target: Tensor  # (batch, channel, sample)
    output: Tensor  # (batch, channel, sample)
    hidden: Tensor | None = None  # (batch, channel, sample): 1 where the encoder saw nothing


class Objective(nn.Module):
    """An encoder, and whatever else its training needs. Only the encoder is kept."""

    Encoder: ClassVar[type[Encoder]]
    learns: ClassVar[bool] = True
    defaults: ClassVar[Mapping[str, Any]] = {}  # of `PretrainSettings`, where a recipe is silent

    def __init__(self, encoder: Any) -> None:
        super().__init__()
        self.encoder = encoder

    @classmethod
    def architecture(cls, given: Mapping[str, Any], pool: Sequence[Trials]) -> Mapping[str, Any]:
        """The encoder's options. One that is tied to its data takes its shape from `pool` here."""
        return given

    def forward(self, signal: Tensor, positions: Tensor, times: Tensor) -> Reconstruction:
        """Takes what `Encoder.forward` takes. Chance comes from torch's global generator."""
        raise NotImplementedError


OBJECTIVES: Registry[Objective] = Registry(
    "method",
    "ssl_eeg.objectives",
    {
        "ana-e": "ssl_eeg.pretraining.objectives.ana_e:AnaEAutoencoder",
        "autoencoder": "ssl_eeg.pretraining.objectives.autoencoder:Autoencoder",
        "masked": "ssl_eeg.pretraining.objectives.masked:Masked",
        "untrained": "ssl_eeg.pretraining.objectives.untrained:Untrained",
    },
)


def build_objective(method: str, given: Mapping[str, Any], pool: Sequence[Trials]) -> Objective:
    kind = OBJECTIVES.load(method)
    known = kind.Encoder.Options.model_fields
    for key in given.keys() - known.keys():
        raise unknown_name("key in pretrain.encoder:", key, known)
    try:
        options = kind.Encoder.Options.model_validate(kind.architecture(given, pool))
    except ValidationError as error:
        fault = error.errors()[0]
        key = ".".join(map(str, ("pretrain.encoder", *fault["loc"])))
        raise InputError(f"{key}: {fault['msg']} (got {fault['input']!r}).") from error
    return kind(kind.Encoder(options))
