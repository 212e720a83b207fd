"""`ssl_eeg.embed`."""

from pathlib import Path
from typing import Unpack
from zipfile import ZipFile

import numpy as np

from ssl_eeg.checkpoints.folder import read_checkpoint
from ssl_eeg.data.loading import Sources, load
from ssl_eeg.devices import cpu_threads, device_for
from ssl_eeg.errors import InputError
from ssl_eeg.inference.embedding import embed_trials
from ssl_eeg.inference.prediction import count_weights
from ssl_eeg.inference.stored_settings import naming_stored_settings, with_stored_settings
from ssl_eeg.models.inputs import layout_for
from ssl_eeg.outputs import atomic, check_free
from ssl_eeg.settings.data import DataOptions
from ssl_eeg.settings.recipe import load_recipe


def embed(
    checkpoint: str | Path,
    data: Sources,
    out: str | Path | None = None,
    *,
    per_channel: bool = False,
    picture: str | Path | None = None,
    accelerator: str | None = None,
    threads: int | None = None,
    overwrite: bool = False,
    **options: Unpack[DataOptions],
) -> dict[str, np.ndarray]:
    """Turn each window or trial into one vector, of the same width for every cap and length.

    Args:
        checkpoint: An encoder or a model: `builtin:base`, a folder, or a Hub id.
        data: Files, folders, stores, MNE objects or arrays. They need no labels.
        out: A file ending in `.npz` to write the arrays to.
        per_channel: Give a vector for each channel. All files are then put on one cap.
        picture: A file ending in `.png`, for a map of the embeddings by label, or else by subject.
        accelerator: `auto`, `cpu` or `gpu`.
        threads: CPU threads. By default they follow the size of the model.
        overwrite: Replace the files `out` and `picture`, unless they are among the inputs.
        **options: How to read the data: `events`, `events_file`, `tmin`, `tmax`, `window`, `step`,
            `unmarked`, `target`, `target_file`, `channels`, `channel_names`, `montage`, `unit`,
            `rate`, `subjects`, `subject_pattern`, `skip_unreadable` and `reader`.

    Returns:
        Arrays with a row for each window, in order. `embeddings` is (window, feature) float32, and
        NaN where `problem` says why a window could not be used. The others are `subject`, `file`,
        `label`, and `onset` in seconds, which is NaN if the file does not say. With `per_channel`,
        `embeddings` is (window, channel, feature), and `channels` names its channels.

    Examples:
        >>> arrays = ssl_eeg.embed("builtin:base", "new-person")
        >>> arrays["embeddings"].shape
        (90, 768)
    """
    given = load_recipe(data=options, compute={"accelerator": accelerator, "threads": threads})
    device = device_for(given.compute)
    named = {"--out": (out, ".npz"), "--picture": (picture, ".png")}
    for flag, (path, ending) in named.items():
        if path is not None and Path(path).suffix.lower() != ending:
            raise InputError(f"{flag} {path} must end in {ending}.")
        if path is not None:
            check_free(Path(path), overwrite=overwrite)
    start = read_checkpoint(checkpoint)
    recipe = with_stored_settings(given, start)
    with cpu_threads(given.compute.threads, count_weights(start)):
        with naming_stored_settings(start, given):
            trial_sets = load(data, recipe.data, recipe.cleaning, purpose="predict")
        if out is not None and Path(out).resolve() in {Path(t.file).resolve() for t in trial_sets}:
            raise InputError(f"{out} is one of the files being read. Choose another --out.")
        layout = layout_for(start.encoder, trial_sets) if per_channel else None
        embeddings = embed_trials(
            start.encoder.to(device), trial_sets, device, layout, per_channel=per_channel
        )
    sizes = [len(trials) for trials in trial_sets]
    arrays = {
        "embeddings": embeddings,
        "subject": np.repeat([trials.subject for trials in trial_sets], sizes),
        "file": np.repeat([trials.file for trials in trial_sets], sizes),
        "onset": np.concatenate([trials.onsets for trials in trial_sets]),
        "label": np.concatenate([trials.labels for trials in trial_sets]).astype(str),
        "problem": np.concatenate([trials.problems for trials in trial_sets]).astype(str),
    }
    if layout:
        arrays["embeddings"] = embeddings.reshape(len(embeddings), len(layout.channels), -1)
        arrays["channels"] = np.array(layout.channels)
    if out is not None:
        # `np.savez` cannot write an array that is named `file`.
        with atomic(Path(out)) as draft, ZipFile(draft, "w") as archive:
            for name, array in arrays.items():
                with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                    np.save(member, array, allow_pickle=False)
    if picture is not None:
        from ssl_eeg.inference.embedding_map import draw_embeddings

        has_classes = 1 < len(set(arrays["label"])) <= len(embeddings) / 5
        with atomic(Path(picture)) as draft:
            draw_embeddings(embeddings, arrays["label" if has_classes else "subject"], draft)
    return arrays
