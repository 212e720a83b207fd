from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sklearn.covariance import oas as reference_oas

from ssl_eeg.methods.baselines.covariance import oas
from ssl_eeg.methods.registry import create
from ssl_eeg.settings.recipe import load_recipe
from tests.methods.planted import auroc, cohort, unlabelled

LONG = {"rate": 64.0, "n_samples": 128, "strength": 2.0}
FORMS = {"evoked": "xdawn", "power": "plain", "flicker": "filter-bank"}


@pytest.mark.parametrize("kind", FORMS)
@pytest.mark.parametrize("few", [False, True])
def test_the_form_follows_the_signal(kind, few):
    *train, new = cohort(4, 60, kind=kind, **LONG)
    method = create("riemann", load_recipe())
    method.pretrain(unlabelled(train))
    method.fit([new.take(slice(16))] if few else train)
    assert method.form_ == FORMS[kind]
    assert auroc(method, new.take(slice(30, None))) > 0.85


def test_validation_overrules_a_response_that_all_classes_share():
    *train, new = [
        replace(
            trials, signal=trials.signal + 60 * np.exp(-((trials.layout.times - 0.3) ** 2) / 0.01)
        )
        for trials in cohort(4, 60, kind="flicker", **LONG)
    ]
    method = create("riemann", load_recipe())
    method.fit(train)
    assert method.form_ == "filter-bank"
    assert auroc(method, new) > 0.9


@given(st.integers(1, 6), st.integers(2, 40), st.integers(0, 1000))
def test_oas_is_scikit_learns(n_channels, n_samples, seed):
    trial = np.random.default_rng(seed).normal(size=(n_channels, n_samples))
    np.testing.assert_allclose(oas(trial), reference_oas(trial.T)[0], atol=1e-12)
