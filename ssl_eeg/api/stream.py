"""`ssl_eeg.stream`."""

import logging
from collections.abc import Generator, Sequence
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Unpack

from ssl_eeg.api.predictor import Predictor
from ssl_eeg.checkpoints.folder import check_writable
from ssl_eeg.data.io.sources import Sources
from ssl_eeg.errors import InputError
from ssl_eeg.online import replay as replays
from ssl_eeg.online.markers import trigger_names
from ssl_eeg.online.session import Session, run_session
from ssl_eeg.outputs import locked
from ssl_eeg.settings.data import DataOptions

logger = logging.getLogger(__name__)
_INSTALL = 'Lab Streaming Layer needs mne-lsl: run pip install "ssl-eeg[live]".'


def stream(
    model: str | Path | Predictor,
    *,
    eeg: str | None = None,
    markers: str | None = None,
    triggers: str | Sequence[str] | None = None,
    outlet: str | None = "ssl-eeg",
    wait: float | None = None,
    replay: Sources = None,
    speed: float = 1.0,
    false_alarm_rate: float | None = None,
    threshold: float | None = None,
    positive_class: str | None = None,
    calibrate: bool = False,
    out: str | Path | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Generator[dict[str, Any], None, None]:
    """Score live EEG from Lab Streaming Layer, or a recording played as if it were live.

    Args:
        model: The folder or Hub id of a fine-tuned model. Or a `Predictor`, whose state the
            session carries on, and which then sets the decision, the threads and the options.
        eeg: The name, source id, host or uid of the EEG stream, if there are several.
        markers: The same for the marker stream.
        triggers: Markers that name no class but are to be scored, beside those in `events`.
            For windows, they end a block.
        outlet: The name of the stream on which the probabilities also go out, in a replay too.
            `none` or None opens no stream.
        wait: Stop after this many seconds with no EEG. By default, wait 10 s for the stream to
            appear, and for ever for it to return.
        replay: One person's recordings, to play in place of the streams.
        speed: Of the replay; `inf` is as fast as possible.
        false_alarm_rate: The share of the other classes' trials to call positive.
        threshold: Call a trial positive once that class's probability reaches this value.
        positive_class: The class to detect. By default, the rarest in training.
        calibrate: Learn from each marker that names a class, after answering it. For windows,
            it labels those that lie wholly between it and the next marker.
        out: Calibrate, and save the calibrated model in this folder.
        threads: CPU threads. By default they follow the size of the model.
        overwrite: Replace an earlier model at `out`.
        **options: How to read the EEG: `events`, `tmin`, `tmax`, `window`, `step`,
            `channels`, `channel_names`, `montage` and `unit`; for a replay also `events_file`,
            `rate`, `subjects`, `subject_pattern`, `skip_unreadable` and `reader`. A stream has no
            use for `unmarked`, `target` and `target_file`.

    Returns:
        A generator of one answer for each marker; close it to stop. An answer holds `trial`,
        `time`, `marker`, `predicted`, `p_<class>` for each class, `problem` and `delay_ms`, and
        `threshold` if one is set. Where there is a problem, the prediction and delay are None.
        With `window`, or a model trained on windows, there is an answer for each window, with
        its block's marker, if any, and its `onset`, in seconds from the first sample. A regression
        model's `predicted` is a number.

    Examples:
        >>> answers = ssl_eeg.stream("model", replay="new-person", speed=100, outlet="none")
        >>> next(answers)["predicted"] in ("correct", "error")
        True
        >>> answers.close()
    """
    _check_source(eeg, markers, wait, replay, speed)
    if outlet is not None and not outlet.strip():
        raise InputError("--outlet is empty. Give it a name, or `none`.")
    folder = None if out is None else Path(out)
    if folder:
        with locked(folder):  # tried at the start, since a session cannot be run again
            check_writable(folder, overwrite=overwrite)
    settings: dict[str, Any] = {
        "false_alarm_rate": false_alarm_rate,
        "threshold": threshold,
        "positive_class": positive_class,
        "threads": threads,
        **options,
    }
    if not isinstance(model, Predictor):
        model = Predictor(model, **settings)
    elif given := [name for name, value in settings.items() if value is not None]:
        raise InputError(f"A Predictor has its own settings. Give {', '.join(given)} to it.")
    online, data = model._model, model._model.recipe.data
    calibrate = calibrate or folder is not None
    session = Session(online, trigger_names(triggers) or model._triggers, calibrate=calibrate)
    if data.window and (markers or triggers) and not calibrate:
        raise InputError(
            "Windows need markers only as labels to learn from. Add --calibrate, or drop --markers "
            "and --triggers."
        )
    if replay is None:
        from ssl_eeg.online.lsl import listen

        messages = listen(eeg, markers, wait, reads_markers=calibrate or not data.window)
    else:
        messages = replays.replay(replay, data, speed)
    send = None
    if outlet is not None and outlet.strip().lower() != "none":
        if find_spec("mne_lsl"):
            from ssl_eeg.online.lsl import AnswerOutlet

            send = AnswerOutlet(outlet, online.head.classes, is_replay=replay is not None).push
        else:
            logger.warning("There is no outlet. %s", _INSTALL)
    return run_session(session, messages, send, folder)


def _check_source(
    eeg: str | None, markers: str | None, wait: float | None, replay: Sources, speed: float
) -> None:
    for flag, value in (("--speed", speed), ("--wait", wait)):
        if value is not None and not value > 0:
            raise InputError(f"{flag} must be above 0, but it is {value:g}.")
    if replay is not None and (eeg or markers or wait):
        raise InputError("--replay takes the place of the streams. Drop --eeg, --markers, --wait.")
    if replay is None and speed != 1:
        raise InputError("--speed is that of a replay. Add --replay, or drop it.")
    if replay is None and not find_spec("mne_lsl"):
        raise InputError(_INSTALL)
