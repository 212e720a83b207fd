"""How far each kind of model's ONNX file is from `predict`, on the trials of a new person.

python scripts/measure_onnx.py TRAINING_DATA SUBJECTS NEW_PERSON-epo.fif...
"""

import json
import sys
import tempfile
import time
from pathlib import Path

import mne
import numpy as np
import onnx

import ssl_eeg
from ssl_eeg.checkpoints.onnx_file import run_onnx

KINDS = {
    "frozen": ("masked", {"mode": "frozen"}),
    "full": ("masked", {"mode": "full"}),
    "mlp": ("masked", {"mode": "frozen", "head": "mlp"}),
    "autoencoder": ("autoencoder", {"mode": "full"}),
    "ana-e": ("ana-e", {"mode": "full"}),
}
BRIEF = {"pretrain": {"steps": 30}, "finetune": {"steps": 60}}


def report(kind: str, model: Path, files: tuple[str, ...]) -> None:
    file = ssl_eeg.export(model, model / "model.onnx")
    about = {prop.key: json.loads(prop.value) for prop in onnx.load(file).metadata_props}
    sessions = [mne.read_epochs(path, verbose=False).pick(about["channels"]) for path in files]
    trials = np.concatenate([epochs.get_data() * 1e6 for epochs in sessions]).astype(np.float32)
    began = time.process_time()
    found = run_onnx(file.read_bytes(), trials)
    seconds = (time.process_time() - began) / len(trials)
    expected = ssl_eeg.predict(model, list(files)).filter(regex="^p_").to_numpy()
    print(
        f"{kind}: {len(trials)} trials, deviation of p {expected[:, 0].std():.2f}, largest "
        f"difference {np.abs(found - expected).max():.1e}, {1000 * seconds:.1f} ms a trial, "
        f"{file.stat().st_size / 1e6:.2f} MB",
        flush=True,
    )


def main(data: str, subjects: str, *files: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        for kind, (method, tuning) in KINDS.items():
            # Ana-E's size grows with the square of its channels.
            reading = {"subjects": subjects, "channels": "Fz,Cz,Pz" if method == "ana-e" else None}
            encoder = folder / f"{method}-encoder"
            if not encoder.exists():
                ssl_eeg.pretrain(data, encoder, method=method, config=BRIEF, **reading)
            model = ssl_eeg.finetune(
                encoder, data, folder / kind, config=BRIEF, **reading, **tuning
            )
            report(kind, model, files)
        personal = ssl_eeg.finetune(folder / "full", list(files), folder / "calibrated", trials=20)
        report("calibrated", personal, files)


if __name__ == "__main__":
    main(*sys.argv[1:])
