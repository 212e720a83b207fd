"""`ssl_eeg.stream`."""

import logging
from collections.abc import Generator, Sequence
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any, Unpack

from ssl_eeg.checkpoints.folder import check_writable, read_checkpoint
from ssl_eeg.data.io.sources import Sources
from ssl_eeg.data.preprocessing.filters import is_causal
from ssl_eeg.errors import InputError
from ssl_eeg.inference.prediction import head_of
from ssl_eeg.inference.stored_settings import with_stored_settings
from ssl_eeg.online import replay as replays
from ssl_eeg.online.calibration import Calibration
from ssl_eeg.online.run import run_live
from ssl_eeg.online.session import Session
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import load_recipe

logger = logging.getLogger(__name__)
_INSTALL = 'Lab Streaming Layer needs mne-lsl: run pip install "ssl-eeg[live]".'


def stream(
    model: str | Path,
    *,
    eeg: str | None = None,
    markers: str | None = None,
    triggers: str | Sequence[str] | None = None,
    outlet: str = "ssl-eeg",
    wait: float | None = None,
    replay: Sources = None,
    speed: float = 1.0,
    calibrate: bool = False,
    out: str | Path | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> Generator[dict[str, Any], None, None]:
    """Score live EEG: iterate over the result for one answer a marker, and close it to stop.

    An answer holds `trial`, `time`, `marker`, `predicted`, `p_<class>` for each class, `problem`
    and `delay_ms`. Where there is a problem, the prediction and the delay are None.

    Args:
        eeg: The name or source id of the EEG stream, if there are several.
        markers: That of the marker stream.
        triggers: Markers that tell no class but are to be scored, beside those in `events`.
        outlet: The name of the stream on which the probabilities also go out.
        wait: Stop after this many seconds with no EEG. By default, wait 10 s for the stream to
            appear, and for ever for it to return.
        replay: One person's recordings, to play in place of the streams.
        speed: Of the replay; `inf` is as fast as possible.
        calibrate: Learn from each marker that names a class, after answering it.
        out: Calibrate, and save the calibrated model in this folder.
    """
    _check_source(eeg, markers, wait, replay, speed)
    if not outlet.strip():
        raise InputError("--outlet is empty. Give it a name.")
    recipe = load_recipe(data=options)
    folder = None if out is None else Path(out)
    if folder:
        _check_savable(folder, overwrite)
    start = read_checkpoint(model)
    classes = head_of(start, model).classes
    recipe = with_stored_settings(recipe, start)
    if not is_causal(recipe.cleaning):
        raise InputError(
            f"{model} was trained with ICA or a zero-phase filter, which need the future. Train "
            "it with cleaning.ica false, filter butterworth and zero_phase false."
        )
    calibration = Calibration(start, recipe) if calibrate or folder else None
    if calibration and (strange := sorted(set(recipe.data.events or ()) - set(classes))):
        raise InputError(
            f"The model knows the classes {', '.join(classes)}, but --events names "
            f"{', '.join(strange)}. Rename them, or give markers with no class in --triggers."
        )
    names = triggers.split(",") if isinstance(triggers, str) else triggers or ()
    session = Session(start, recipe, [str(name).strip() for name in names], calibration)
    if replay is None:
        from ssl_eeg.online.inlets import listen

        messages = listen(eeg, markers, wait)
    else:
        messages = replays.replay(replay, recipe.data, speed)
    send = None
    if find_spec("mne_lsl"):
        from ssl_eeg.online.outlet import AnswerOutlet

        send = AnswerOutlet(outlet, classes, keeps_stamps=replay is None).push
    else:
        logger.warning("There is no outlet. %s", _INSTALL)
    return run_live(session, messages, send, calibration, folder)


def _check_savable(folder: Path, overwrite: bool) -> None:
    """Now, since a session cannot be run again."""
    check_writable(folder, overwrite=overwrite)
    try:
        TemporaryFile(dir=next(each for each in folder.resolve().parents if each.exists())).close()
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
