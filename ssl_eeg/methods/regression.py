"""Ridge regression on any features, as every baseline for numeric targets uses it."""

import numpy as np
from sklearn.linear_model import Ridge
from sklearn.model_selection import GroupKFold, KFold

from ssl_eeg.tasks import Task, group_means

_PENALTIES = np.logspace(-4, 2, 13)  # times the features' total sum of squares over their number
_INNER_FOLDS = 4


def fit_ridge(features: np.ndarray, targets: np.ndarray, subjects: np.ndarray, task: Task) -> Ridge:
    """Fitted to (trial, feature), with the penalty that is best on held-out subjects.

    With under three subjects, stretches of time are held out instead.
    """
    if task.per_subject:
        # A subject is scored by their mean prediction, which the noise of trials would shrink.
        features, targets = group_means(features, subjects), group_means(targets, subjects)
        subjects = np.unique(subjects)
    penalties = _PENALTIES * (len(features) * features.var(axis=0).mean() or 1.0)
    if (n_subjects := len(np.unique(subjects))) > 2:
        folds = GroupKFold(min(_INNER_FOLDS, n_subjects)).split(features, groups=subjects)
    else:
        folds = KFold(min(_INNER_FOLDS, len(features))).split(features)
    errors, copies = np.zeros(len(penalties)), np.tile(targets[:, None], len(penalties))
    for train, validation in folds:
        predicted = (
            Ridge(penalties).fit(features[train], copies[train]).predict(features[validation])
        )
        errors += ((predicted - copies[validation]) ** 2).sum(axis=0)
    return Ridge(penalties[errors.argmin()]).fit(features, targets)
