from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import expit, logit

import ssl_eeg
from ssl_eeg.cli.main import main
from ssl_eeg.inference.decision import DecisionRule, DecisionSettings, positive_index


def head_with(classes, shares, elapsed=()):
    run = SimpleNamespace(class_counts=[100 * share for share in shares], elapsed_counts=elapsed)
    counts = {"class_shares": shares, "class_counts": run.class_counts}
    return SimpleNamespace(classes=classes, history=[run], **counts)


HEAD = head_with(("correct", "error"), [0.75, 0.25])


def simulated(n, prevalence=0.25, offset=0.0, scale=1.0, d_prime=1.2):
    """(trial, class) probabilities, and which trials are errors."""
    rng = np.random.default_rng(0)
    errors = rng.random(n) < prevalence
    scores = scale * (rng.normal(size=n) + d_prime * errors) + offset
    p_error = expit(scores + logit(0.25))
    return np.column_stack([1 - p_error, p_error]), errors


def alarms(probabilities, rate, labels=None):
    rule, found = DecisionRule(DecisionSettings(rate), HEAD), []
    for trial, values in enumerate(probabilities):
        decision = rule(values, HEAD)
        decision.label = None if labels is None else int(labels[trial])
        found.append(decision.predicted == 1)
    return np.array(found)


@pytest.mark.parametrize("rate", [0.03, 0.1, 0.3])
@pytest.mark.parametrize(("offset", "scale"), [(-3, 0.7), (2, 2)])
def test_the_rate_holds_whatever_a_subjects_offset_and_scale(rate, offset, scale):
    probabilities, errors = simulated(600, offset=offset, scale=scale)
    found = alarms(probabilities, rate)
    assert found[~errors].mean() == pytest.approx(rate, rel=0.35)
    assert found[errors].mean() > 2 * rate


def test_the_rate_holds_under_drift():
    probabilities, errors = simulated(600, offset=np.linspace(-2, 0, 600))
    assert alarms(probabilities, 0.1)[~errors].mean() == pytest.approx(0.1, abs=0.04)


def test_labels_correct_the_rate_of_a_subject_unlike_those_in_training():
    probabilities, errors = simulated(800, prevalence=0.6, d_prime=2.5)
    assert alarms(probabilities, 0.1)[~errors].mean() < 0.06
    assert alarms(probabilities, 0.1, errors)[~errors].mean() == pytest.approx(0.1, abs=0.02)


@pytest.mark.parametrize("p_error", [0.0, 0.3, 1.0])
def test_constant_and_saturated_scores_give_a_finite_threshold(p_error):
    rule = DecisionRule(DecisionSettings(0.1), HEAD)
    thresholds = [rule(np.array([1 - p_error, p_error]), HEAD).threshold for _ in range(30)]
    assert np.isfinite(thresholds).all()


def test_below_the_threshold_the_best_other_class_wins():
    head = head_with(("a", "b", "c"), [0.6, 0.3, 0.1])
    rule = DecisionRule(DecisionSettings(threshold=0.5), head)
    assert rule(np.array([0.3, 0.25, 0.45]), head).predicted == 1
    assert rule(np.array([0.3, 0.2, 0.5]), head).predicted == 2


def test_balanced_classes_have_no_default_positive_class():
    head = head_with(("a", "b"), [0.5, 0.5])
    assert positive_index(head, "b") == 1
    with pytest.raises(ssl_eeg.InputError, match="--positive-class"):
        positive_index(head, None)


def test_a_decision_depends_on_no_later_trial_other_subject_or_label(model, cohort):
    epochs, rule = cohort["06"], {"false_alarm_rate": 0.2}
    whole = ssl_eeg.predict(model, {"05": cohort["05"], "06": epochs}, **rule)
    whole = whole[whole.subject == "06"]
    swapped = epochs[:50]
    swapped.events[:, 2] = swapped.events[::-1, 2]
    part = ssl_eeg.predict(model, swapped, **rule)
    np.testing.assert_allclose(part.threshold, whole.threshold[:50], atol=1e-4)
    assert list(whole.predicted == "error") == list(whole.p_error > whole.threshold)
    assert whole.threshold.nunique() > 50


def test_a_fixed_threshold_on_another_class(model, cohort):
    table = ssl_eeg.predict(model, cohort["06"], threshold=0.99, positive_class="correct")
    assert list(table.predicted == "correct") == list(table.p_correct >= 0.99)
    assert "threshold" not in ssl_eeg.predict(model, cohort["06"][:3])


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        ("--false-alarm-rate 10", "between 0 and 1"),
        ("--threshold nan", "between 0 and 1"),
        ("--false-alarm-rate 0.1 --threshold 0.5", "Drop --threshold"),
        ("--positive-class error", "Add one"),
        ("--threshold 0.5 --positive-class eror", "Did you mean 'error'"),
        ("--threads 0", "--threads"),
    ],
)
def test_mistakes(model, workspace, tmp_path, capsys, flags, advice):
    words = ["predict", model, workspace / "new-person", "--out", tmp_path / "p.csv"]
    assert main([*words, *flags.split()]) == 2
    assert advice in capsys.readouterr().err


@pytest.mark.parametrize("d_prime", [0.4, 2.5])
def test_the_rate_holds_for_a_weak_model_and_for_a_strong_one(d_prime):
    probabilities, errors = simulated(600, 0.35, scale=d_prime, d_prime=d_prime)
    assert alarms(probabilities, 0.1)[~errors].mean() == pytest.approx(0.1, abs=0.025)


def test_the_elapsed_trials_show_the_rare_class_that_a_balanced_choice_hides():
    assert positive_index(head_with("ab", [0.5, 0.5], (52, 10)), None) == 1
    assert positive_index(head_with("ab", [10 / 21, 11 / 21], (52, 11)), None) == 1
    with pytest.raises(ssl_eeg.InputError, match="--positive-class"):
        positive_index(head_with("ab", [0.5, 0.5], (12, 10)), None)
