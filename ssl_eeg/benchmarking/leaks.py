"""Finding scored trials that training has seen. Trials are known by content, never by name."""

from collections.abc import Iterable, Sequence

from ssl_eeg.benchmarking.splits import Cohort, Split, TrialSets
from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.fingerprints import matches_signatures
from ssl_eeg.data.trials import by_person


def shared_trials(splits: Iterable[Split]) -> list[str]:
    """A sentence for each scored file that has trials on the training side of its own split."""
    found = []
    for split in splits:
        training = [*split.pool, *split.train]
        known = _fingerprints(training)
        for target in split.scorable:
            calibration = _fingerprints(target.calibration)
            for trials in target.scored:
                scored = _fingerprints([trials])
                shared = (scored & known) | (scored & calibration)
                if _beyond_chance(len(shared), len(scored)):
                    other = next(
                        other
                        for other in [*training, *target.calibration]
                        if shared & _fingerprints([other])
                    )
                    found.append(
                        f"Scored trials of {trials.file} (subject {trials.subject}) are also "
                        f"training trials, in {other.file} (subject {other.subject})."
                    )
    return list(dict.fromkeys(found))


def seen_by_checkpoint(name: str, cohorts: Sequence[Cohort]) -> list[str]:
    """A sentence for each data set with labelled subjects whom the checkpoint was trained on."""
    checkpoint = read_checkpoint(name)
    found, known = [], set(checkpoint.fingerprints.tolist())

    def is_known(own: TrialSets) -> bool:
        return any(
            _beyond_chance(len(known & _fingerprints([trials])), len(trials)) for trials in own
        ) or matches_signatures(own, checkpoint.signatures)

    for cohort in cohorts:
        seen = {
            subject: own[0].file
            for (_, subject), own in by_person(cohort.recorded).items()
            if subject in cohort.labelled and is_known(own)
        }
        if seen:
            found.append(
                f"The checkpoint {name} has seen recordings of {cohort.name}, such as "
                f"{next(iter(seen.values()))}: subject{'s' * (len(seen) > 1)} {', '.join(seen)}."
            )
    return found


def _beyond_chance(shared: int, total: int) -> bool:
    """Short or very smooth trials can agree by accident, but only now and then."""
    return shared >= (2 if total > 1 else 1)


def _fingerprints(trial_sets: TrialSets) -> set[int]:
    return {mark for trials in trial_sets for mark in trials.fingerprints[trials.usable].tolist()}
