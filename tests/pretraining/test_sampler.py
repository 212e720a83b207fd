from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.module import learning_rate
from ssl_eeg.pretraining.sampler import BatchSampler, SubjectBatchSampler, validation_batches
from ssl_eeg.settings.pretrain import PretrainSettings


class Group:
    """A stand-in for one layout, from the size of each data set or `dataset/subject`."""

    def __init__(self, sizes):
        people = [name.partition("/")[::2] for name in sizes]
        self.trial_sets = [SimpleNamespace(dataset=person[0], person=person) for person in people]
        self.starts = np.cumsum([0, *sizes.values()])
        self.names = np.repeat(list(sizes), list(sizes.values()))

    def __len__(self):
        return len(self.names)


def sampler_of(groups, batches_per_step=1, kind=BatchSampler, **settings):
    return kind([*map(Group, groups)], PretrainSettings(**settings), batches_per_step, seed=0)


def batches_of(sampler, step=0, slot=0):
    while step < sampler.steps:
        epoch = list(sampler.rest_of_epoch(step, range(slot, slot + 1)))
        step += len(epoch)
        yield from epoch


def visits(batches):
    return Counter((batch.group, int(trial)) for batch in batches for trial in batch.indices)


@given(st.lists(st.integers(1, 90), max_size=5), st.integers(1, 8), st.integers(2, 40))
def test_each_trial_is_seen_once_an_epoch_and_every_device_has_the_same_steps(sizes, slots, size):
    sizes = [16, *sizes]
    sampler = sampler_of([{"a": n} for n in sizes], slots, batch_size=size, epochs=2)
    shares = [list(batches_of(sampler, slot=slot)) for slot in range(slots)]
    assert {len(share) for share in shares} == {sampler.steps}
    assert all(1 <= len(batch.indices) <= size for share in shares for batch in share)
    assert len({batch.number for share in shares for batch in share}) == sampler.steps * slots
    everything = Counter((group, trial) for group, n in enumerate(sizes) for trial in range(n))
    for epoch in (slice(sampler.steps_per_epoch), slice(sampler.steps_per_epoch, None)):
        assert visits(batch for share in shares for batch in share[epoch]) == everything


@given(st.integers(0, 17), st.sampled_from([BatchSampler, SubjectBatchSampler]))
def test_starting_at_any_step_gives_the_rest_of_the_same_run(first, kind):
    sampler = sampler_of([{"a": 30}, {"b": 21}], kind=kind, batch_size=8, epochs=3)
    whole, rest = (
        [(d.number, d.group, d.indices.tolist()) for d in batches_of(sampler, step)]
        for step in (0, first)
    )
    assert rest == whole[first:]
    assert [batch[1:] for batch in whole[:7]] != [batch[1:] for batch in whole[7:14]]


@pytest.mark.parametrize(
    ("settings", "small"),
    [({}, 100), ({"balance": 1}, 500), ({"balance": 0.5}, 250), ({"weights": {"small": 9}}, 500)],
)
def test_data_sets_get_their_shares_of_an_epoch(settings, small):
    sampler = sampler_of([{"small": 100, "large": 600}, {"large": 300}], epochs=1, **settings)
    seen = visits(batches_of(sampler))
    counts = [seen[0, trial] for trial in range(100)]
    assert sum(counts) == small and max(counts) - min(counts) <= 1
    assert seen.total() == pytest.approx(1000, abs=1)


SUBJECTS = [{"small/1": 5, "small/2": 95, "large/1": 600}, {"large/1": 40, "large/2": 260}]


def subject_of(batch, batch_size):
    """Of a batch that is as full as one subject's distinct trials on one layout can make it."""
    (name,) = set(Group(SUBJECTS[batch.group]).names[batch.indices])
    assert len(set(batch.indices)) == len(batch.indices)
    assert len(batch.indices) == min(batch_size, SUBJECTS[batch.group][name])
    return name


@pytest.mark.parametrize("slots", [1, 3])
@pytest.mark.parametrize(
    ("settings", "small"), [({}, 0.1), ({"balance": 1}, 0.5), ({"weights": {"small": 3}}, 0.25)]
)
def test_single_subject_batches_keep_the_shares_of_the_data_sets(settings, small, slots):
    sampler = sampler_of(SUBJECTS, slots, SubjectBatchSampler, batch_size=64, epochs=60, **settings)
    seen = Counter()
    for batch in (batch for slot in range(slots) for batch in batches_of(sampler, slot=slot)):
        seen[subject_of(batch, 64)] += len(batch.indices)
    assert (seen["small/1"] + seen["small/2"]) / seen.total() == pytest.approx(small, abs=0.02)
    assert seen["small/1"] / seen["small/2"] == pytest.approx(5 / 95, rel=0.2)
    assert seen.total() == pytest.approx(60 * sampler.trials_per_epoch, rel=0.02)


@given(st.integers(1, 40), st.integers(2, 100))
def test_validation_keeps_to_single_subjects_too(n_batches, batch_size):
    groups = [*map(Group, SUBJECTS)]
    batches = validation_batches(groups, batch_size, n_batches, single_subject=True)
    assert 0 < len([subject_of(batch, batch_size) for batch in batches]) <= n_batches


def test_the_default_length_suits_small_and_large_pools():
    assert sampler_of([{"a": 640}]).steps == 600
    assert sampler_of([{"a": 64_000}]).steps == 3000
    assert sampler_of([{"a": 640}], steps=7).steps == 7
    assert sampler_of([{"a": 640}], steps=7, epochs=2).steps == 20


def test_settings_that_cannot_work_are_refused():
    with pytest.raises(InputError, match="Did you mean 'speller'"):
        sampler_of([{"speller": 10}], weights={"speler": 2})
    with pytest.raises(InputError, match="3 trials cannot be shared among 4"):
        sampler_of([{"a": 3}], batches_per_step=4)


@given(st.integers(1, 300))
def test_the_rate_rises_to_its_setting_then_falls_and_is_never_zero(steps):
    rates = [learning_rate(PretrainSettings(learning_rate=2), at, steps) for at in range(steps)]
    peak = int(np.argmax(rates))
    assert rates[peak] == 2 and min(rates) > 0 and peak <= steps / 10
    assert rates[:peak] == sorted(rates[:peak]) and rates[peak:] == sorted(rates[peak:])[::-1]
    assert learning_rate(PretrainSettings(schedule="constant"), steps - 1, steps) == 3e-3
