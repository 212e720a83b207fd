"""`ssl_eeg.stream`."""

import logging
from collections.abc import Generator, Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, Unpack

from ssl_eeg.api.predictor import Predictor
from ssl_eeg.checkpoints.folder import check_writable
from ssl_eeg.data.io.sources import Sources
from ssl_eeg.data.preprocessing.filters import is_causal
from ssl_eeg.data.preprocessing.windows import wants_windows
from ssl_eeg.data.targets import OWN_CLASSES
from ssl_eeg.errors import InputError
from ssl_eeg.online import replay as replays
from ssl_eeg.online.session import Session, run_session
from ssl_eeg.settings.data import DataOptions

logger = logging.getLogger(__name__)
_INSTALL = 'Lab Streaming Layer needs mne-lsl: run pip install "ssl-eeg[live]".'


def stream(
    model: str | Path | Predictor,
    *,
    eeg: str | None = None,
    markers: str | None = None,
    triggers: str | Sequence[str] | None = None,
    outlet: str = "ssl-eeg",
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
        outlet: The name of the stream on which the probabilities also go out.
        wait: Stop after this many seconds with no EEG. By default, wait 10 s for the stream to
            appear, and for ever for it to return.
        replay: One person's recordings, to play in place of the streams.
        speed: Of the replay; `inf` is as fast as possible.
        false_alarm_rate: The share of the other classes' trials to call positive.
        threshold: Call a trial positive once that class's probability reaches this value.
        positive_class: The class to detect. By default, the rarest in training.
        calibrate: Learn from each marker that names a class, after answering it.
        out: Calibrate, and save the calibrated model in this folder.
        threads: CPU threads. By default they follow the size of the model.
        overwrite: Replace an earlier model at `out`.
        **options: How to read the EEG: `events`, `tmin`, `tmax`, `window`, `step`, `channels`,
            `channel_names`, `montage` and `unit`; for a replay also `events_file`, `rate`,
            `subjects`, `subject_pattern`, `skip_unreadable` and `reader`. A stream has no use
            for `target` and `target_file`.

    Returns:
        A generator of one answer for each marker; close it to stop. An answer holds `trial`,
        `time`, `marker`, `predicted`, `p_<class>` for each class, `problem` and `delay_ms`, and
        `threshold` if one is set. Where there is a problem, the prediction and delay are None.
        With `window`, or a model trained on windows, there is an answer for each window, with
        no marker and with its `onset`, in seconds from the first sample. A regression model's
        `predicted` is a number.

    Examples:
        >>> answers = ssl_eeg.stream("model", replay="new-person", speed=float("inf"))
        >>> next(answers)["predicted"] in ("correct", "error")
        True
        >>> answers.close()
    """
    _check_source(eeg, markers, wait, replay, speed)
    if not outlet.strip():
        raise InputError("--outlet is empty. Give it a name.")
    folder = None if out is None else Path(out)
    if folder:
        _check_savable(folder, overwrite)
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
    online = model._model
    recipe, classes = online.recipe, online.head.classes
    if not is_causal(recipe.cleaning):
        raise InputError(
            "The model was trained with a zero-phase filter, which would need the future. Train "
            "it with cleaning.filter butterworth and zero_phase false."
        )
    calibrate = calibrate or folder is not None
    if wants_windows(recipe.data) and (calibrate or markers or triggers):
        raise InputError(
            "Windows are cut without markers, so they have no labels to learn from. Drop "
            "--calibrate, --out, --markers and --triggers, and calibrate with `finetune`."
        )
    if calibrate and (not classes or recipe.data.target not in (None, OWN_CLASSES)):
        raise InputError(
            f"The model predicts {repr(recipe.data.target) if classes else 'a number'}, which a "
            "marker does not tell. Calibrate it with `finetune`."
        )
    if calibrate and (unknown := sorted(set(recipe.data.events or ()) - set(classes))):
        raise InputError(
            f"The model knows the classes {', '.join(classes)}, but --events names "
            f"{', '.join(unknown)}. Rename them, or give markers with no class in --triggers."
        )
    names = triggers.split(",") if isinstance(triggers, str) else triggers or ()
    session = Session(online, [str(name).strip() for name in names], calibrate=calibrate)
    if replay is None:
        from ssl_eeg.online.lsl import listen

        messages = listen(eeg, markers, wait, reads_markers=not recipe.data.window)
    else:
        messages = replays.replay(replay, recipe.data, speed)
    send = None
    if find_spec("mne_lsl"):
        from ssl_eeg.online.lsl import AnswerOutlet

        send = AnswerOutlet(outlet, classes, keeps_stamps=replay is None).push
    else:
        logger.warning("There is no outlet. %s", _INSTALL)
    return run_session(session, messages, send, folder)


def _check_savable(folder: Path, overwrite: bool) -> None:
    """Checked at the start, since a session cannot be run again."""
    check_writable(folder, overwrite=overwrite)
    try:
        TemporaryFile(dir=next(path for path in folder.resolve().parents if path.exists())).close()
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}.") from error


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
