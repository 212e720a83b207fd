"""The tuned constants of the heads. A model stores them, and calibrates with the same ones."""

from pydantic import Field, NonNegativeFloat, PositiveFloat, PositiveInt

from ssl_eeg.settings.section import Section


class HeadConstants(Section):
    """They were chosen on real EEG, and are there for ablations: users need not change them."""

    # Whether the features of trials at events whiten by frequency and limit amplitudes.
    front_end: bool = True
    # The hypernetworks' share of a few-trial model's logits. Hand-made priors keep the rest.
    hypernetwork_share: float = Field(default=0.5, ge=0, le=1)
    # The log Bayes factor for a difference in power at which a hypernetwork that reads power gets
    # half of its share. With None it always gets all of it.
    min_evidence: float | None = 0.5
    # The share of their logits that calibration adds to those of a fitted model.
    calibration_share: NonNegativeFloat = 0.35
    # The share of a token head that was trained on too few trials to hold any out.
    token_head_share: float = Field(default=0.25, ge=0, le=1)
    # From this many trials, and this many of each class, the features are stacked.
    min_trials_to_stack: PositiveInt = 200
    min_per_class_to_stack: PositiveInt = 10
    # The penalty on the stacking weights, for each trial of one subject.
    stacking_penalty: NonNegativeFloat = 1.0
    # How much more the mean of the folds' networks counts than each, since it is less noisy.
    ensemble_gain: PositiveFloat = 1.3
    # The prior variance of a later calibration, as shares of a feature's cross-validated class
    # distance and of its prior scale. The second lets a feature matter in one subject alone.
    update_variance: NonNegativeFloat = 1.2
    min_update_variance: NonNegativeFloat = 0.15

    # The ridge penalty of a probe or a state head at 40 windows. It grows with their square root.
    kernel_penalty: PositiveFloat = 0.2
    # The factor on that penalty where each subject has one label, which all their windows repeat.
    subject_penalty: PositiveFloat = 5.0
    # The factor on it in calibration, whose windows are few states of one stretch of time.
    calibration_penalty: PositiveFloat = 10.0
    # The weight of the linear kernel beside the Laplacian one.
    linear_share: NonNegativeFloat = 0.3
    # The most training windows that the kernel compares a new one with.
    max_landmarks: PositiveInt = 1024
    # The weights, in a state head's kernel, of the embedding, the spectra and the waves' shape.
    kernel_shares: tuple[NonNegativeFloat, NonNegativeFloat, NonNegativeFloat] = (0.4, 0.45, 0.15)
    # The prior odds of its members: that kernel, the covariances, and the lags between channels.
    member_odds: tuple[PositiveFloat, PositiveFloat, PositiveFloat] = (2.0, 1.0, 1.3)
    # How sharply a state head prefers the member with the best out-of-fold correlation.
    sharpness: NonNegativeFloat = 3.5
    # Whether a state head may use earlier windows.
    use_past: bool = True
