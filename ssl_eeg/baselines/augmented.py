"""Any method, trained on augmented trials."""

from collections.abc import Callable, Sequence
from copy import copy
from typing import Any

from ssl_eeg.baselines.method import Method, Wrapper
from ssl_eeg.data.recording import Recording

Augment = Callable[[Sequence[Recording], int, Any], list[Recording]]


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

    def pretrain(self, pool: Sequence[Recording]) -> None:
        self.inner = copy(self.inner)
        self.inner.pretrain(pool)

    def learn(self, recordings: Sequence[Recording]) -> None:
        self.inner = copy(self.inner)
        self.inner.fit(self.augment(recordings, self.seed, self.options))
