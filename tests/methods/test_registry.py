import numpy as np
import pytest
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from ssl_eeg import InputError
from ssl_eeg.methods.augmented import Augmented
from ssl_eeg.methods.registry import create, from_estimator
from ssl_eeg.settings.recipe import load_recipe
from tests.methods.planted import auroc, cohort, unlabelled


def recipe(**options):
    return load_recipe(benchmark={"options": options})


def test_a_variant_is_a_method_with_its_own_channels_rate_and_window():
    options = {"method": "rlda", "channels": ["cz", "Oz"], "rate": 25, "tmin": 0.1, "tmax": 0.5}
    method = create("midline", recipe(midline=options))
    *known, new = cohort()
    method.fit(known)
    assert (method.layout.channels, method.layout.rate) == (("Cz",), 25)
    assert (method.layout.tmin, method.layout.tmax) == pytest.approx((0.1, 0.5))
    assert auroc(method, new) > 0.8


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("reimann", {}, "Did you mean 'riemann'"),
        ("rlda+dcgn", {}, "Did you mean 'dcgan'"),
        ("braindecode:EEGNett", {}, "Did you mean 'EEGNet'"),
        ("rlda", {"rlda": {"chanels": ["Cz"]}}, "Did you mean 'channels'"),
        ("rlda", {"rlda": {"rate": -1}}, "benchmark.options.rlda.rate"),
        ("mine", {"mine": {"method": 3}}, "Unknown method '3'"),
        ("mine", {"mine": {"method": "mine+emd"}}, "built from itself"),
    ],
)
def test_mistakes_are_named(name, options, message):
    with pytest.raises(InputError, match=message):
        create(name, recipe(**options))


def test_only_the_training_trials_are_augmented():
    given = []

    def doubled(recordings, seed, options):
        given.append(recordings)
        return [*recordings, *recordings]

    *known, new = cohort()
    method = Augmented(create("rlda", recipe()), doubled, None)
    method.fit(known)
    calibrated = method.calibrate([new.take(slice(10))])
    assert auroc(calibrated, new.take(slice(20, None))) > 0.8
    assert given == [known]
    assert len(method.inner.training) == 2 * len(known)


@pytest.mark.parametrize(
    "estimator",
    [
        RandomForestClassifier(10),
        LinearSVC(),
        make_pipeline(XdawnCovariances(2, estimator="oas"), TangentSpace(), LogisticRegression()),
    ],
)
def test_any_scikit_learn_classifier_is_a_seeded_method(estimator):
    *known, new = cohort()
    first, second = (from_estimator("mine", estimator, recipe()) for _ in range(2))
    first.fit(known)
    second.fit(known)
    assert auroc(first, new) > 0.8
    np.testing.assert_array_equal(*(each.predict(unlabelled([new])) for each in (first, second)))


def test_any_braindecode_model_is_built_by_name():
    name = "braindecode:SCCNet"
    method = create(name, recipe(**{name: {"steps": 2}}))
    known, new = cohort(2, 16, rate=100.0, n_samples=128)
    method.fit([known])
    assert type(method.network).__name__ == "SCCNet"
    assert method.predict(unlabelled([new])).shape == (16, 2)


@pytest.mark.parametrize("name", ["eegnet", "deep4", "shallow"])
@pytest.mark.parametrize(("rate", "n_samples"), [(20.0, 6), (83.3, 100), (500.0, 501)])
def test_convolutional_networks_fit_any_epoch(name, rate, n_samples):
    known, new = cohort(2, 8, rate=rate, n_samples=n_samples)
    method = create(name, recipe(**{name: {"steps": 1}}))
    method.fit([known])
    assert np.isfinite(method.predict(unlabelled([new]))).all()
