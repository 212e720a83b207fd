"""Simulated trials with a planted class difference, which take a millisecond to make."""

import zlib

import numpy as np

from ssl_eeg.data.trials import Layout, Trials

SITES = {
    "Fz": (0.0, 0.71, 0.71),
    "Cz": (0.0, 0.0, 1.0),
    "Pz": (0.0, -0.71, 0.71),
    "C3": (-0.71, 0.0, 0.71),
    "C4": (0.71, 0.0, 0.71),
}


def cohort(
    n_subjects=4,
    n_trials=40,
    *,
    n_sessions=1,
    classes=("correct", "error"),
    channels=("Fz", "Cz", "Pz"),
    rate=50.0,
    n_samples=32,
    kind="evoked",
    strength=2.0,
    dataset="simulated",
    seed=0,
):
    """`n_trials` a session. Classes differ in a wave, a channel's power, or a flicker."""
    layout = Layout(channels, tuple(SITES[name] for name in channels), rate, 0.0, n_samples)
    random = np.random.default_rng([seed, zlib.crc32(dataset.encode())])
    trial_sets = []
    for subject, session in np.ndindex(n_subjects, n_sessions):
        targets = random.permutation(np.arange(n_trials) % len(classes))
        signal = random.normal(size=(n_trials, len(channels), n_samples))
        signal += strength * _effect(kind, targets, layout, random)
        trial_sets.append(
            Trials(
                signal=(10 * signal).astype(np.float32),
                layout=layout,
                labels=np.array(classes)[targets],
                problems=np.full(n_trials, ""),
                numbers=np.arange(n_trials),
                fingerprints=random.integers(2**63, size=n_trials, dtype=np.uint64),
                dataset=dataset,
                subject=f"{subject + 1:02d}",
                session=str(session + 1),
                file=f"{dataset}/sub-{subject + 1:02d}_ses-{session + 1}",
            )
        )
    return trial_sets


def _effect(kind, targets, layout, random):
    times, gain = layout.times, targets[:, None, None]
    if kind == "evoked":
        gains = np.linspace(1, 0.3, len(layout.channels))[:, None]
        return gain * gains * np.exp(-(((times - 0.3) / 0.08) ** 2))
    if kind == "power":
        first = np.arange(len(layout.channels))[:, None] == 0
        return gain * first * random.normal(size=(len(targets), 1, len(times)))
    phases = random.uniform(0, 2 * np.pi, gain.shape) if kind == "flicker" else 0  # or "locked"
    return np.sin(2 * np.pi * (13 + 4 * gain) * times + phases)


def unlabelled(trial_sets):
    return [trials.without_labels() for trials in trial_sets]


def auroc(method, trials):
    from sklearn.metrics import roc_auc_score

    truth = trials.labels[:, None] == np.array(method.classes_)
    return roc_auc_score(truth, method.predict_proba(unlabelled([trials])))
