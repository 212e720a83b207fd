"""What a protocol yields: who is trained on, and who is scored."""

import logging
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ssl_eeg.data.montage.interpolation import SLACK_SAMPLES, common_layout, to_layout
from ssl_eeg.data.trials import UNLABELLED, Trials, by_person
from ssl_eeg.errors import InputError
from ssl_eeg.methods.base import labels_of, pick
from ssl_eeg.methods.layouts import narrow

logger = logging.getLogger(__name__)

Recordings = Sequence[Trials]
MIN_SCORED = 3  # trials of each class, under which a subject's scores are mostly noise


@dataclass(frozen=True, eq=False)
class Target:
    """One subject's scored trials, and those of theirs that a method may first learn from."""

    subject: str
    scored: Recordings
    calibration: Recordings = ()
    n_calibration: int = 0
    problem: str = ""  # why the subject cannot be scored


@dataclass(frozen=True, eq=False)
class Split:
    """One training set. With an empty one, each target's calibration trials are all the labels."""

    protocol: str
    dataset: str  # that of the targets
    source: str  # the data set that was carried over, else `dataset`
    fold: int
    classes: tuple[str, ...]
    pool: Recordings  # for pretraining; its labels never reach a method
    train: Recordings
    targets: Sequence[Target]
    n_training_subjects: int | None = None  # where the protocol varies it

    @property
    def scorable(self) -> list[Target]:
        return [target for target in self.targets if not target.problem]


@dataclass(frozen=True, eq=False)
class Cohort:
    """The usable trials of one data set."""

    name: str
    classes: tuple[str, ...]
    labelled: dict[str, list[Trials]]  # by subject, sorted; each subject's in time order
    everything: list[Trials]  # also the trials and subjects that have no labels

    def of(self, subjects: Sequence[str]) -> list[Trials]:
        return [recording for subject in subjects for recording in self.labelled[subject]]

    def without(self, subjects: Sequence[str]) -> list[Trials]:
        return [recording for recording in self.everything if recording.subject not in subjects]

    def folds(self, count: int | str) -> Iterator[tuple[list[str], list[str]]]:
        """Training and scored subjects. The sorted subjects are dealt out like cards."""
        subjects = list(self.labelled)
        count = min(count, len(subjects)) if isinstance(count, int) else len(subjects)
        for fold in range(count):
            scored = subjects[fold::count]
            yield [subject for subject in subjects if subject not in scored], scored


def cohorts(recordings: Recordings) -> list[Cohort]:
    found = []
    for name in dict.fromkeys(recording.dataset for recording in recordings):
        own = _on_one_window([each for each in recordings if each.dataset == name])
        usable = pick(own, np.concatenate([each.usable for each in own]))
        labelled = pick(usable, labels_of(usable) != UNLABELLED) if usable else []
        classes = tuple(np.unique(labels_of(labelled)).tolist()) if labelled else ()
        if len(classes) < 2:
            held = f"only the class {classes[0]!r}" if classes else "no labelled trials"
            raise InputError(
                f"{name} ({own[0].file}) holds {held}, and a benchmark needs two classes or more. "
                "Name them with --events, as error=bad,correct=good."
            )
        people = {subject: parts for (_, subject), parts in by_person(labelled).items()}
        order = sorted(people, key=lambda subject: (len(subject), subject))
        found.append(Cohort(name, classes, {each: people[each] for each in order}, usable))
    return found


def _on_one_window(recordings: Recordings) -> Recordings:
    """Else a fold could fit a window that its scored subjects lack. Rates and caps may differ."""
    shared = common_layout(recordings)
    layouts = {each.layout for each in recordings}
    cropped = {each: narrow(each, tmin=shared.tmin, tmax=shared.tmax) for each in layouts}
    if all(each.n_samples - cropped[each].n_samples <= SLACK_SAMPLES for each in layouts):
        return recordings
    logger.warning(
        "The trials of %s differ in length, so all are cut to %.3g to %.3g s.",
        *(recordings[0].dataset, shared.tmin, shared.tmax),
    )
    return [to_layout(each, cropped[each.layout]) for each in recordings]


def shortage(recordings: Recordings, classes: Sequence[str], fewest: int, role: str) -> str:
    """Which class has under `fewest` trials, in words, or "" if none has."""
    labels = labels_of(recordings) if recordings else np.array([], str)
    count, name = min((int((labels == name).sum()), name) for name in classes)
    if count >= fewest:
        return ""
    return f"{count} {role} trial{'s' * (count != 1)} of class {name!r}; {fewest} needed"
