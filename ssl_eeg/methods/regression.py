"""Ridge and logistic regression on any features, with the penalty chosen on held-out trials."""

from typing import Any

import numpy as np
from sklearn.linear_model import LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from ssl_eeg.data.splitting import Origins, validation_folds
from ssl_eeg.tasks import Task, group_means

_PENALTIES = np.logspace(-4, 2, 13)  # times the features' total sum of squares over their number
_RIDGE_FOLDS, _LOGISTIC_FOLDS = 4, 3


def tuned_ridge(features: np.ndarray, targets: np.ndarray, origins: Origins, task: Task) -> Ridge:
    """Fitted to (trial, feature), with the penalty that is best on held-out subjects.

    With under three subjects, stretches of time are held out instead.
    """
    if task.per_subject:
        # A subject is scored by their mean prediction, which the noise of trials would shrink.
        features, targets = (group_means(part, origins.subjects) for part in (features, targets))
        origins = Origins.independent(np.unique(origins.subjects))
    penalties = _PENALTIES * (len(features) * features.var(axis=0).mean() or 1.0)
    folds = validation_folds(origins, targets, _RIDGE_FOLDS, regression=True)
    errors, copies = np.zeros(len(penalties)), np.tile(targets[:, None], len(penalties))
    for train, validation in folds:
        predicted = (
            Ridge(penalties).fit(features[train], copies[train]).predict(features[validation])
        )
        errors += ((predicted - copies[validation]) ** 2).sum(axis=0)
    return Ridge(penalties[errors.argmin()] if folds else np.median(penalties)).fit(
        features, targets
    )


def scaled_logistic() -> Any:
    """Unfitted logistic regression on standardised features, in which classes count equally."""
    logistic = LogisticRegression(class_weight="balanced", max_iter=1000)
    return make_pipeline(StandardScaler(), logistic)


def tuned_logistic(targets: np.ndarray, origins: Origins, task: Task) -> Any:
    """`scaled_logistic` that chooses its penalty. A weak one would learn who the subjects are."""
    n_classes, n_folds = targets.max() + 1, _LOGISTIC_FOLDS
    if task.per_subject:
        labels = targets[np.unique(origins.subjects, return_index=True)[1]]
        n_folds = min(n_folds, np.bincount(labels).min())
    folds = validation_folds(origins, targets, n_folds, per_subject=task.per_subject)
    if not folds:
        return scaled_logistic()
    weights = 1 / np.bincount(targets) if not task.per_subject else np.ones(n_classes)

    def log_likelihood(model: Any, features: np.ndarray, truth: np.ndarray) -> float:
        """scikit-learn's own scorer refuses a fold that lacks a class."""
        chosen = model.predict_proba(features)[np.arange(len(truth)), truth]
        return float(np.average(np.log(chosen.clip(1e-15)), weights=weights[truth]))

    grid = {"logisticregression__C": [1e-4, 1e-3, 1e-2, 1e-1, 1]}
    return GridSearchCV(scaled_logistic(), grid, scoring=log_likelihood, cv=folds)
