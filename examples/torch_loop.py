"""Fine-tune an encoder in your own torch loop, on one subject's earlier trials.

python examples/torch_loop.py ENCODER sub-06-epo.fif
"""

import sys

import mne
import numpy as np
import torch
from sklearn.metrics import balanced_accuracy_score
from torch.nn.functional import cross_entropy
from torch.utils.data import DataLoader, TensorDataset

import ssl_eeg

encoder, file = sys.argv[1:]
torch.manual_seed(0)
epochs = mne.read_epochs(file, verbose=False)
classes, targets = np.unique(epochs.events[:, 2], return_inverse=True)
network = ssl_eeg.load_encoder(encoder, epochs, n_classes=len(classes))

# `align` uses the test trials too, though not their labels. `Classifier` uses earlier ones only.
signal, targets = torch.tensor(network.align(epochs)), torch.tensor(targets)
n_train = len(signal) * 2 // 3
loader = DataLoader(TensorDataset(signal[:n_train], targets[:n_train]), batch_size=16, shuffle=True)
class_weights = 1 / targets[:n_train].bincount(minlength=len(classes))
optimiser = torch.optim.AdamW(network.parameters(), lr=1e-3)

network.train()
for _ in range(20):
    for batch, batch_targets in loader:
        optimiser.zero_grad()
        cross_entropy(network(batch), batch_targets, weight=class_weights).backward()
        optimiser.step()

with torch.no_grad():
    predicted = network.eval()(signal[n_train:]).argmax(dim=1)
print(f"Balanced accuracy: {balanced_accuracy_score(targets[n_train:], predicted):.2f}")
