"""`ssl_eeg.export`: a model or an encoder as one ONNX file."""

from collections.abc import Sequence
from pathlib import Path

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.errors import InputError
from ssl_eeg.outputs import atomic, check_free
from ssl_eeg.settings.recipe import load_recipe


def export(
    model: str | Path,
    out: str | Path,
    *,
    channels: str | Sequence[str] | None = None,
    montage: str | Path | None = None,
    rate: float | None = None,
    window: float | None = None,
    overwrite: bool = False,
) -> Path:
    """Write a model or an encoder as ONNX, which takes one trial a call with no torch.

    Its first output is `probabilities`, a regression model's `value`, or an encoder's `embedding`.

    Args:
        model: A model or an encoder: `builtin:base`, a folder, or a Hub id.
        out: The file to write.
        channels: The rows of your trials, in order. By default a model's own channels, sorted
            by name. An encoder needs them.
        montage: Places those channels, if their names do not.
        rate: Of your trials, in Hz; the file then resamples them. By default, the model's own.
        window: For an encoder, the length of your trials in seconds.
        overwrite: Replace `out` if it exists.

    Returns:
        The file `out`.

    Examples:
        >>> ssl_eeg.export("model", "model.onnx", rate=128).name
        'model.onnx'
    """
    given = {"channels": channels, "montage": montage, "rate": rate, "window": window}
    settings = load_recipe(data=given).data
    try:
        from ssl_eeg.inference.exporting import checked_onnx
    except ModuleNotFoundError as error:
        raise InputError(f'Export needs {error.name}. Run pip install "ssl-eeg[onnx]".') from error
    check_free(Path(out), overwrite=overwrite)
    content = checked_onnx(read_checkpoint(model), settings)
    with atomic(Path(out)) as draft:
        draft.write_bytes(content)
    return Path(out)
