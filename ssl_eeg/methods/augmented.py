"""Any method, trained on augmented trials."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

from ssl_eeg.data.trials import Trials
from ssl_eeg.methods.base import Method, Wrapper

Augment = Callable[[Sequence[Trials], int, Any], list[Trials]]


class Augmented(Wrapper):
    """Only what `fit` is given is augmented: never the pool, calibration or scored trials."""

    def __init__(self, inner: Method, augment: Augment, options: Any) -> None:
        super().__init__(inner.recipe, options)
        self.inner, self.augment = inner, augment

    @property
    def pretrains(self) -> bool:
        return self.inner.pretrains

    def settings(self) -> dict[str, Any]:
        return self.inner.settings() | {"augmentation": super().settings()}

    def identity(self) -> str:
        return super().identity() + self.inner.identity()

    def pretrain(self, pool: Sequence[Trials]) -> None:
        self.inner = copy(self.inner)
        self.inner.pretrain(pool)

    def learn(self, recordings: Sequence[Trials]) -> None:
        self.inner = copy(self.inner)
        self.inner.fit(self.augment(recordings, self.seed, self.options))
