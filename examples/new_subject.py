"""Calibrate a model on a new subject's first 20 trials, and score it on the trials after them.

python examples/new_subject.py MODEL sub-06-epo.fif
"""

import sys

import mne
import numpy as np
from sklearn.metrics import balanced_accuracy_score

import ssl_eeg

model, file = sys.argv[1:]
epochs = mne.read_epochs(file, verbose=False)
names = {code: name for name, code in epochs.event_id.items()}
labels = np.array([names[code] for code in epochs.events[:, 2]])
calibration, test = slice(20), slice(20, None)

classifiers = {
    "as it came": ssl_eeg.Classifier(model),
    "calibrated": ssl_eeg.Classifier(model).fit(epochs[calibration], labels[calibration]),
}
for name, classifier in classifiers.items():
    accuracy = balanced_accuracy_score(labels[test], classifier.predict(epochs[test]))
    print(f"Balanced accuracy, {name}: {accuracy:.2f}")
