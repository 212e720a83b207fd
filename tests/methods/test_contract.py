"""What every method in the registry must do."""

from copy import copy, deepcopy

import numpy as np
import pytest

from ssl_eeg.methods import registry
from ssl_eeg.methods import ssl as encoders
from ssl_eeg.settings.recipe import load_recipe
from tests.methods.planted import auroc, cohort, unlabelled

# `checkpoint` needs a file, and on so few trials an encoder's plain name means `-frozen`.
NAMES = [
    name
    for name in registry.method_names()
    if not name.startswith(encoders.GIVEN)
    and "-frozen" not in name
    and "-probe" not in name  # it pools over time; tests/benchmarking/test_states.py has it
    and name not in ("ridge", "mean")  # for numbers; tests/benchmarking/test_tasks.py has them
    and not name.endswith(f"-full{encoders.RANDOM_WEIGHTS}")
]
# What a specialist needs in place of an evoked response.
SIGNALS = {"csp": "power", "cca": "flicker", "trca": "locked"}
OF_STATES = ("band-power", "feature-trees", "feature-trees-past", "filter-bank-riemann")
SIGNALS |= dict.fromkeys(OF_STATES, "power")
QUICK = {"steps": 25, "batch_size": 32, "learning_rate": 3e-3, "trees": 20}
QUICK |= {"frequencies": [13, 17, 21], "layers": 1}


def trained(name, trial_sets, steps=QUICK["steps"], seed=0):
    fields = registry.create(name, load_recipe()).Options.model_fields
    options = {key: value for key, value in (QUICK | {"steps": steps}).items() if key in fields}
    recipe = load_recipe(
        seed=seed,
        pretrain={"steps": 1},
        finetune={"steps": 2},
        benchmark={"options": {"feature-forest": {"trees": QUICK["trees"]}, name: options}},
    )
    method = registry.create(name, recipe)
    method.pretrain(unlabelled(trial_sets))
    method.fit(trial_sets)
    return method


@pytest.mark.parametrize("name", NAMES)
def test_method_learns_causally_and_leaves_its_inputs_and_itself_alone(name):
    *train, new = trial_sets = cohort(3, 48, strength=4.0, kind=SIGNALS.get(name, "evoked"))
    before = deepcopy(trial_sets)
    method = trained(name, train)
    probabilities = method.predict_proba(unlabelled([new]))

    assert method.classes_ == ("correct", "error")
    assert probabilities.shape == (48, 2)
    assert probabilities.min() >= 0
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)
    assert auroc(method, new) > 0.75 or name == "majority"
    early = method.predict_proba(unlabelled([new.take(slice(10))]))
    np.testing.assert_allclose(early, probabilities[:10], atol=1e-4)

    calibrated = method.calibrate([new.take(slice(12))])
    assert auroc(calibrated, new.take(slice(24, None))) > 0.7 or name == "majority"
    copy(method).fit(cohort(1, 24, seed=1))
    np.testing.assert_allclose(method.predict_proba(unlabelled([new])), probabilities, atol=1e-9)
    for trials, original in zip(trial_sets, before, strict=True):
        np.testing.assert_array_equal(trials.signal, original.signal)


@pytest.mark.parametrize("name", NAMES)
def test_method_takes_one_channel_three_classes_and_repeats_itself(name):
    train, new = cohort(2, 24, channels=("Cz",), classes=("a", "b", "c"), n_samples=37)
    method = trained(name, [train], steps=2)
    probabilities = method.predict_proba(unlabelled([new]))
    assert probabilities.shape == (24, 3)
    np.testing.assert_allclose(probabilities.sum(axis=1), 1, atol=1e-5)

    if method.uses_seed([train]):
        method.fit([train])
    else:
        method = trained(name, [train], steps=2, seed=1)
    np.testing.assert_allclose(method.predict_proba(unlabelled([new])), probabilities, atol=1e-6)
