"""Finding scored trials that training has seen. Trials are known by content, never by name."""

from collections.abc import Iterable, Sequence

import numpy as np

from ssl_eeg.benchmarking.splits import Cohort, Recordings, Split

ADVICE = "Leave them out, or add --allow-overlap to score them in a report that says so."


def shared_trials(splits: Iterable[Split]) -> list[str]:
    """In words, each scored file that has trials on the training side of its own split."""
    found = []
    for split in splits:
        taught = [*split.pool, *split.train]
        known = set(_fingerprints(taught).tolist())
        for target in split.scorable:
            own = set(_fingerprints(target.calibration).tolist())
            for recording in target.scored:
                trials = set(recording.fingerprints.tolist())
                twice = (trials & known) | (trials & own)
                if _beyond_chance(len(twice), len(trials)):
                    twin = next(
                        each
                        for each in [*taught, *target.calibration]
                        if not twice.isdisjoint(each.fingerprints.tolist())
                    )
                    found.append(
                        f"Scored trials of {recording.file} (subject {recording.subject}) are also "
                        f"training trials, in {twin.file} (subject {twin.subject})."
                    )
    return list(dict.fromkeys(found))


def seen_by_checkpoint(name: str, seen: np.ndarray, cohorts: Sequence[Cohort]) -> list[str]:
    """In words, the subjects with any trial among `seen`, a checkpoint's fingerprints."""
    found, known = [], set(seen.tolist())
    for cohort in cohorts:
        files = [
            each
            for each in cohort.everything
            if each.subject in cohort.labelled
            and _beyond_chance(len(known.intersection(each.fingerprints.tolist())), len(each))
        ]
        if subjects := list(dict.fromkeys(each.subject for each in files)):
            found.append(
                f"The checkpoint {name} has seen recordings of {cohort.name}, such as "
                f"{files[0].file}: subject{'s' * (len(subjects) > 1)} {', '.join(subjects)}."
            )
    return found


def _beyond_chance(shared: int, total: int) -> bool:
    """Short or very smooth trials can agree by accident, but only now and then."""
    return shared >= min(2, total)


def _fingerprints(recordings: Recordings) -> np.ndarray:
    return np.concatenate([np.empty(0, np.uint64), *(each.fingerprints for each in recordings)])
