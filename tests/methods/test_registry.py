import numpy as np
import pytest
from pyriemann.estimation import XdawnCovariances
from pyriemann.tangentspace import TangentSpace
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.svm import LinearSVC

from ssl_eeg import InputError
from ssl_eeg.methods.base import Augmented, Method
from ssl_eeg.methods.registry import METHODS, create, default_name, from_estimator
from ssl_eeg.settings.recipe import load_recipe
from ssl_eeg.settings.section import Section
from tests.methods.planted import auroc, cohort, unlabelled


def recipe(**options):
    return load_recipe(benchmark={"options": options})


def test_a_variant_is_a_method_with_its_own_channels_rate_and_window():
    options = {"method": "rlda", "channels": ["cz", "Oz"], "rate": 25, "tmin": 0.1, "tmax": 0.5}
    method = create("midline", recipe(midline=options))
    *train, new = cohort()
    method.fit(train)
    assert (method.layout_.channels, method.layout_.rate) == (("Cz",), 25)
    assert (method.layout_.tmin, method.layout_.tmax) == pytest.approx((0.1, 0.5))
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

    def doubled(trial_sets, seed, options):
        given.append(trial_sets)
        return [*trial_sets, *trial_sets]

    *train, new = cohort()
    method = Augmented(create("rlda", recipe()), doubled, None)
    method.fit(train)
    calibrated = method.calibrate([new.take(slice(10))])
    assert auroc(calibrated, new.take(slice(20, None))) > 0.8
    assert given == [train]
    assert len(method.inner.train_sets_) == 2 * len(train)


@pytest.mark.parametrize(
    "estimator",
    [
        RandomForestClassifier(10),
        LinearSVC(),
        make_pipeline(XdawnCovariances(2, estimator="oas"), TangentSpace(), LogisticRegression()),
    ],
)
def test_any_scikit_learn_classifier_is_a_seeded_method(estimator):
    *train, new = cohort()
    first, second = (from_estimator("mine", estimator, recipe()) for _ in range(2))
    first.fit(train)
    second.fit(train)
    assert auroc(first, new) > 0.8
    np.testing.assert_array_equal(
        *(method.predict_proba(unlabelled([new])) for method in (first, second))
    )


def test_any_braindecode_model_is_built_by_name():
    name = "braindecode:SCCNet"
    method = create(name, recipe(**{name: {"steps": 2}}))
    train, new = cohort(2, 16, rate=100.0, n_samples=128)
    method.fit([train])
    assert type(method.network_.model).__name__ == "SCCNet"
    assert method.predict_proba(unlabelled([new])).shape == (16, 2)


@pytest.mark.parametrize("name", ["eegnet", "deep4", "shallow", "ctnet"])
@pytest.mark.parametrize(("rate", "n_samples"), [(20.0, 6), (83.3, 100), (500.0, 501)])
def test_convolutional_networks_fit_any_epoch(name, rate, n_samples):
    train, new = cohort(2, 8, rate=rate, n_samples=n_samples)
    method = create(name, recipe(**{name: {"steps": 1}}))
    method.fit([train])
    assert np.isfinite(method.predict_proba(unlabelled([new]))).all()


class MeanAtChannel(Method):
    class Options(Section):
        channel: int = 0

    def fit(self, trial_sets):
        return super().fit(trial_sets)

    def predict_proba(self, trial_sets):
        mean = np.concatenate([t.signal[:, self.options.channel].mean(-1) for t in trial_sets])
        return np.c_[1 / (1 + np.exp(mean)), 1 / (1 + np.exp(-mean))]


def test_a_subclass_runs_by_its_class_and_by_its_registered_name(monkeypatch):
    monkeypatch.setattr(METHODS, "_registered", {})
    name = METHODS.register(MeanAtChannel)
    assert name == default_name(MeanAtChannel) == "mean-at-channel"
    given = recipe(**{name: {"channel": 1}})
    *train, new = cohort()
    for method in (create(name, given), from_estimator(name, MeanAtChannel, given)):
        assert method.options.channel == 1
        assert auroc(method.fit(train), new) > 0.8


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (MeanAtChannel(), "Pass the class MeanAtChannel"),
        (Method, "does not implement fit or predict_proba"),
        (LinearSVC, "neither a name nor"),
    ],
)
def test_what_is_not_a_method_is_refused(estimator, message):
    with pytest.raises(InputError, match=message):
        from_estimator("mine", estimator, recipe())


def test_the_identity_follows_the_seed_and_not_the_threads():
    plain, threaded, seeded = (
        create("rlda", load_recipe(**changes)).identity()
        for changes in ({}, {"compute": {"threads": 2}}, {"seed": 1})
    )
    assert plain == threaded != seeded
