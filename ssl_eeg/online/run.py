"""A whole live run: answer, send, and at its end report the delay and save what was learnt."""

import logging
import time
from collections import deque
from collections.abc import Callable, Generator
from contextlib import closing
from pathlib import Path

import numpy as np

from ssl_eeg.checkpoints.folder import write_checkpoint
from ssl_eeg.online.calibration import Calibration
from ssl_eeg.online.messages import Message
from ssl_eeg.online.session import Answer, Session
from ssl_eeg.outputs import atomic

logger = logging.getLogger(__name__)

SAVE_EVERY = 60.0  # seconds; the most that a crash loses
_DELAYS_KEPT = 10_000


def run_live(
    session: Session,
    messages: Generator[Message, None, None],
    send: Callable[[Answer], None] | None,
    calibration: Calibration | None,
    out: Path | None,
) -> Generator[Answer, None, None]:
    delays: deque[float] = deque(maxlen=_DELAYS_KEPT)
    n_answers, n_scored, saved = 0, 0, time.perf_counter()
    try:
        with closing(messages):
            for answer in session.answers(messages):
                if send:
                    send(answer)
                n_answers += 1
                if not answer["problem"]:
                    n_scored += 1
                    delays.append(answer["delay_ms"])
                yield answer
                if calibration and out and time.perf_counter() - saved > SAVE_EVERY:
                    _save(calibration, out)
                    saved = time.perf_counter()
    finally:
        if n_answers:
            logger.info("Scored %d of %d markers.%s", n_scored, n_answers, _about(delays))
        if calibration and out:
            calibration.refit()
            if _save(calibration, out):
                logger.info("Wrote the calibrated model to %s", out)
            else:
                missing = ", ".join(calibration.missing)
                logger.warning("Nothing was saved: no labelled trial came of %s.", missing)
    if not n_answers:
        logger.warning("No marker was answered. Name those to score with --events or --triggers.")


def _save(calibration: Calibration, out: Path) -> bool:
    if calibration.model is not None:
        with atomic(out) as draft:
            write_checkpoint(calibration.model, draft)
    return calibration.model is not None


def _about(delays: deque[float]) -> str:
    if not delays:
        return ""
    median, high, most = np.percentile(delays, [50, 95, 100])
    return (
        f" Delay from a trial's last sample to its answer: median {median:.1f} ms, "
        f"95th percentile {high:.1f} ms, most {most:.1f} ms."
    )
