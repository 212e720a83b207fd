"""Fine-tune on the annotated blocks in a recording's first half, and score its second half.

python examples/continuous.py builtin:base blocks_raw.fif
"""

import sys

import mne
from sklearn.metrics import balanced_accuracy_score

import ssl_eeg

encoder, file = sys.argv[1:]
raw = mne.io.read_raw(file, verbose=False)
# Cut where a block begins, so that none lies on both sides.
middle = raw.annotations.onset[len(raw.annotations) // 2] - raw.first_time
train, test = raw.copy().crop(tmax=middle, include_tmax=False), raw.copy().crop(tmin=middle)

ssl_eeg.finetune(encoder, train, "windows-model", window=2, step=1, overwrite=True)
windows = ssl_eeg.predict("windows-model", test)  # the model remembers its window and step
print(windows[["onset", "predicted"]].head())

# A window that spans two blocks has no label.
scored = windows[windows.label.notna() & (windows.problem == "")]
print(f"Balanced accuracy: {balanced_accuracy_score(scored.label, scored.predicted):.2f}")
