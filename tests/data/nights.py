"""Simulated nights, in which each stage has a rhythm of its own, so a window shows its stage."""

from datetime import date, time

import numpy as np
from edfio import Edf, EdfAnnotation, EdfSignal, Recording

PAGE, RATE = 30, 64  # seconds, Hz
HERTZ = {"W": 10, "N1": 6, "N2": 13, "N3": 2, "R": 20, "seizure": 4, "rest": 16, "": 25}
STAGES = ["W", "W", "N1", "N2", "N2", "N3", "R", "N2"]
CODES = {"W": 0, "N1": 1, "N2": 2, "N3": 3, "R": 5}
START = time(23, 58, 20)


def microvolts(stages=STAGES, lead=0, seed=0, n_channels=2):
    hertz = np.repeat([HERTZ[stage] for stage in stages], PAGE * RATE)
    hertz = np.r_[np.full(lead * RATE, HERTZ[""]), hertz]
    noise = np.random.default_rng(seed).normal(0, 10, (n_channels, len(hertz)))
    return noise + 20 * np.sin(2 * np.pi * hertz * np.arange(len(hertz)) / RATE)


def write_edf(path, signals=(), notes=None, start=START, day=date(2020, 3, 1)):
    path.parent.mkdir(parents=True, exist_ok=True)
    notes = notes and [EdfAnnotation(*note) for note in notes]
    Edf(signals, annotations=notes, starttime=start, recording=Recording(startdate=day)).write(path)
    return path


def write_night(path, stages=STAGES, names=("C3-M2", "C4-M1"), signal=None, others=(), **more):
    about = {key: more.pop(key) for key in ("lead", "seed") if key in more}
    signal = microvolts(stages, n_channels=len(names), **about) if signal is None else signal
    scale = {"physical_dimension": "uV", "physical_range": (-500, 500)}
    pairs = zip(names, signal, strict=True)
    channels = [EdfSignal(row, RATE, label=name, **scale) for name, row in pairs]
    return write_edf(path, [*channels, *others], **more)


def pages(stages=STAGES, lead=0):
    return [(lead + PAGE * n, PAGE, stage) for n, stage in enumerate(stages)]


def write_rows(path, rows, separator=","):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text("".join(separator.join(map(str, row)) + "\n" for row in rows))
    return path


def assert_stages(trials, stages=STAGES):
    """The labels are these, and each window has the rhythm of its label."""
    labelled = trials.take(trials.labels != "")
    assert labelled.labels.tolist() == list(stages) and labelled.usable.all()
    peaks = np.abs(np.fft.rfft(labelled.signal[:, 0])).argmax(axis=1)
    hertz = peaks * trials.layout.rate / trials.layout.n_samples
    assert hertz.tolist() == [HERTZ[stage] for stage in stages]
