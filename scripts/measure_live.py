"""How closely `stream` agrees with `predict`, and how soon it answers.

    python scripts/measure_live.py MODEL RECORDING

The continuous recording is played twice: by `--replay`, and in real time over Lab Streaming Layer
by mne-lsl's own player in another process, which `stream` joins a few seconds late.
"""

import multiprocessing
import sys
import time
from uuid import uuid4

import mne
import numpy as np
import pandas as pd

import ssl_eeg
from ssl_eeg.data.findings import Findings
from ssl_eeg.data.io.contents import Contents
from ssl_eeg.data.io.readers import read
from ssl_eeg.data.io.sources import find_sources
from ssl_eeg.data.montage.positions import UNDECLARED
from ssl_eeg.settings.data import DataSettings

PACKET = 0.02  # seconds of signal that the player sends at once


def contents_of(recording: str) -> Contents:
    (source,) = find_sources(recording, DataSettings())
    return next(read(source, DataSettings(), Findings(recording)))


def play(recording: str, name: str) -> None:
    from mne_lsl.player import PlayerLSL

    mne.set_log_level("error")
    found = contents_of(recording)
    kinds = ["eeg" if kind == UNDECLARED else kind for kind in found.kinds]
    raw = mne.io.RawArray(found.signal, mne.create_info(list(found.names), found.rate, kinds))
    onsets = [marker.sample / found.rate for marker in found.markers]
    raw.set_annotations(mne.Annotations(onsets, 0, [marker.name for marker in found.markers]))
    size = round(PACKET * found.rate)
    player = PlayerLSL(raw, size, n_repeat=1, name=name, annotations=True).start()
    while player.running:
        time.sleep(0.5)


def compare(how: str, live: pd.DataFrame, offline: pd.DataFrame) -> None:
    column = next(name for name in offline if name.startswith("p_"))
    pairs = np.column_stack([live[column].astype(float), offline[column]])
    pairs = pairs[(live.problem.isna().to_numpy()) & (offline.problem == "").to_numpy()]
    print(
        f"{how}: {len(pairs)} trials, correlation {np.corrcoef(pairs.T)[0, 1]:.5f}, "
        f"largest difference {np.abs(np.diff(pairs)).max():.1e}"
    )


def main(model: str, recording: str) -> None:
    offline = ssl_eeg.predict(model, recording)
    replayed = pd.DataFrame(ssl_eeg.stream(model, replay=recording, speed=np.inf, outlet=None))
    compare("Replay", replayed, offline)
    name = uuid4().hex
    player = multiprocessing.get_context("spawn").Process(target=play, args=(recording, name))
    player.start()
    live = pd.DataFrame(
        ssl_eeg.stream(model, eeg=name, markers=f"{name}-annotations", wait=20, outlet=None)
    )
    player.join()
    # The markers that were missed are the first: find how many by the spacing of the rest.
    times, n = replayed.time.to_numpy(), len(live)
    missed = min(range(len(times) - n + 1), key=lambda k: np.std(live.time - times[k : k + n]))
    compare(f"LSL, joined at trial {missed}", live, offline[missed : missed + n])
    median, high, longest = np.percentile(live.delay_ms.dropna(), [50, 95, 100])
    print(f"Delay: median {median:.1f} ms, 95th percentile {high:.1f} ms, longest {longest:.1f} ms")


if __name__ == "__main__":
    main(*sys.argv[1:])
