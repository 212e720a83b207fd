from collections import Counter
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssl_eeg.errors import InputError
from ssl_eeg.pretraining.module import learning_rate
from ssl_eeg.pretraining.plan import Plan
from ssl_eeg.settings.pretrain import PretrainSettings


def plan_of(groups, lanes=1, **settings):
    """`groups` holds, for each layout, its data sets' sizes."""
    stand_ins = [
        SimpleNamespace(
            recordings=[SimpleNamespace(dataset=name) for name in sizes],
            starts=np.cumsum([0, *sizes.values()]),
        )
        for sizes in groups
    ]
    return Plan(stand_ins, PretrainSettings(**settings), lanes, seed=0)


def visits(draws):
    return Counter((draw.group, int(trial)) for draw in draws for trial in draw.trials)


@given(st.lists(st.integers(1, 90), max_size=5), st.integers(1, 8), st.integers(2, 40))
def test_each_trial_is_seen_once_a_pass_and_every_lane_has_the_same_steps(sizes, lanes, batch):
    sizes = [16, *sizes]
    plan = plan_of([{"a": size} for size in sizes], lanes, batch_size=batch, epochs=2)
    shares = [list(plan.draws(0, range(lane, lane + 1))) for lane in range(lanes)]
    assert {len(share) for share in shares} == {plan.steps}
    assert all(1 <= len(draw.trials) <= batch for share in shares for draw in share)
    assert len({draw.number for share in shares for draw in share}) == plan.steps * lanes
    everything = Counter((group, trial) for group, n in enumerate(sizes) for trial in range(n))
    for one_pass in (slice(plan.steps_a_pass), slice(plan.steps_a_pass, None)):
        assert visits(draw for share in shares for draw in share[one_pass]) == everything


@given(st.integers(0, 20))
def test_starting_at_any_step_gives_the_rest_of_the_same_run(first):
    plan = plan_of([{"a": 30}, {"b": 21}], batch_size=8, epochs=3)
    whole, rest = (
        [(d.number, d.group, d.trials.tolist()) for d in plan.draws(step, range(1))]
        for step in (0, first)
    )
    assert rest == whole[first:]
    assert [draw[1:] for draw in whole[:7]] != [draw[1:] for draw in whole[7:14]]


@pytest.mark.parametrize(
    ("settings", "small"),
    [({}, 100), ({"balance": 1}, 500), ({"balance": 0.5}, 250), ({"weights": {"small": 9}}, 500)],
)
def test_data_sets_get_their_shares_of_a_pass(settings, small):
    plan = plan_of([{"small": 100, "large": 600}, {"large": 300}], epochs=1, **settings)
    seen = visits(plan.draws(0, range(1)))
    own = [seen[0, trial] for trial in range(100)]
    assert sum(own) == small and max(own) - min(own) <= 1
    assert seen.total() == pytest.approx(1000, abs=1)


def test_the_default_length_suits_small_and_large_pools():
    assert plan_of([{"a": 640}]).steps == 600
    assert plan_of([{"a": 64_000}]).steps == 3000
    assert plan_of([{"a": 640}], steps=7).steps == 7
    assert plan_of([{"a": 640}], steps=7, epochs=2).steps == 20


def test_plans_that_cannot_work_are_refused():
    with pytest.raises(InputError, match="Did you mean 'speller'"):
        plan_of([{"speller": 10}], weights={"speler": 2})
    with pytest.raises(InputError, match="3 trials cannot be shared among 4"):
        plan_of([{"a": 3}], lanes=4)


@given(st.integers(1, 300))
def test_the_rate_rises_to_its_setting_then_falls_and_is_never_zero(steps):
    rates = [learning_rate(PretrainSettings(learning_rate=2), at, steps) for at in range(steps)]
    peak = int(np.argmax(rates))
    assert rates[peak] == 2 and min(rates) > 0 and peak <= steps / 10
    assert rates[:peak] == sorted(rates[:peak]) and rates[peak:] == sorted(rates[peak:])[::-1]
    assert learning_rate(PretrainSettings(schedule="constant"), steps - 1, steps) == 3e-3
