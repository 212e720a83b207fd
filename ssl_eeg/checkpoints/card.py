"""`README.md`: the model card, written from the checkpoint alone."""

import re
from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter
from typing import Any

import yaml

from ssl_eeg.checkpoints.card_training import (
    architecture_rows,
    corpora_table,
    pretraining_runs,
    progress_section,
    training_table,
)
from ssl_eeg.checkpoints.checkpoint import Checkpoint
from ssl_eeg.checkpoints.manifest import FIRST_RELEASE, Manifest, Score
from ssl_eeg.checkpoints.markdown import as_text, listed_text, table
from ssl_eeg.outputs import NOTES_LINE

# What each of our pretraining objectives does. Another package's is given by its name alone.
_OBJECTIVES = {
    "context": "predicting the spectra of masked frames and of neighbouring windows",
    "masked": "reconstructing masked parts of each trial",
    "autoencoder": "reconstructing each trial through a bottleneck",
    "ana-e": "reconstructing each trial with the Ana-E autoencoder",
    "planted": "learning to decode simulated responses that were added to the trials",
}
# The Hub refuses a `license` outside its own list, so any not known to be on it goes as `other`.
_HUB_LICENCES = {"apache-2.0", "bsd-2-clause", "bsd-3-clause", "mit", "mpl-2.0", "cc0-1.0"}
_HUB_LICENCES |= {"gpl-2.0", "gpl-3.0", "lgpl-3.0", "agpl-3.0", "odbl", "odc-by", "pddl"}
_HUB_LICENCES |= {f"cc-by{terms}-4.0" for terms in ("", "-sa", "-nd", "-nc", "-nc-sa", "-nc-nd")}


def model_card(checkpoint: Checkpoint, hub_id: str | None = None, notes: str = "") -> str:
    """The card for a folder, or for the copy at `hub_id`. The user's `notes` stay Markdown."""
    manifest = checkpoint.manifest
    kind = "EEG model" if manifest.head else "EEG encoder"
    name = hub_id.partition("@")[0].partition("/")[2] if hub_id else kind
    metadata = yaml.safe_dump(_metadata(manifest, name), sort_keys=False, width=10_000)
    parts = [
        f"---\n{metadata}---",
        f"# {as_text(name)}",
        _summary(manifest),
        *("## Use", *_use(manifest, hub_id)),
        *("## Input", *_input(checkpoint)),
        *("## Architecture", table(("Part", "Description"), architecture_rows(checkpoint))),
        *("## Training data", *training_table(manifest)),
        *corpora_table(manifest),
        *progress_section(manifest),
        *_estimate(manifest),
        *("## Benchmark results", *_results(manifest.scores)),
        *("## Limits", "\n".join(f"- {limit}" for limit in _limits(manifest))),
        NOTES_LINE,
        notes.strip(),
    ]
    return "\n\n".join(parts).rstrip() + "\n"


def _metadata(manifest: Manifest, name: str) -> dict[str, Any]:
    metadata: dict[str, Any] = {"library_name": "ssl-eeg", "tags": ["eeg", "bci"]}
    if _objectives(manifest):
        metadata["tags"].append("self-supervised")
    if manifest.head is None:
        metadata["pipeline_tag"] = "feature-extraction"
    if manifest.licence:
        identifier = "-".join(manifest.licence.lower().split())
        metadata["license"] = identifier if identifier in _HUB_LICENCES else "other"
    results = [
        {
            "task": {"type": "eeg-classification", "name": "EEG classification"},
            "dataset": {
                "type": re.sub(r"[^a-z0-9]+", "-", score.dataset.lower()).strip("-") or "data",
                "name": score.dataset,
                "config": f"{score.protocol}; {score.method}",
            },
            "metrics": [
                {"type": "roc_auc", "name": "AUROC", "value": score.auroc},
                {"type": "balanced_accuracy", "value": score.balanced_accuracy},
            ],
        }
        for score in manifest.scores
        if score.own and score.fair and score.auroc is not None
    ]
    return metadata | ({"model-index": [{"name": name, "results": results}]} if results else {})


def _summary(manifest: Manifest) -> str:
    head = manifest.head
    encoder = f"a {as_text(manifest.encoder.name)} encoder, {_origin(manifest)}"
    licence = f"Licence of the weights: {as_text(manifest.licence or 'not given')}."
    if head is None:
        uses = "Fine-tune it to decode EEG, or take its embeddings."
        return f"An ssl-eeg checkpoint: {encoder}. {uses} {licence}"
    unit = "trials" if head.kind == "evoked" and not manifest.data.window else "windows"
    job = f"sorts EEG {unit} into the classes {listed_text(head.classes)}"
    if head.target:
        job = (
            f"predicts {as_text(manifest.data.target or 'a number')} from EEG {unit}, by "
            f"regression. In training its mean was {head.target.mean:.4g}, and its standard "
            f"deviation {head.target.deviation:.3g}"
        )
    return f"An ssl-eeg checkpoint that {job}. It is built on {encoder}. {licence}"


def _objectives(manifest: Manifest) -> list[str]:
    names = dict.fromkeys(run.method for run in pretraining_runs(manifest.pretraining))
    return [name for name in names if name != "untrained"]


def _origin(manifest: Manifest) -> str:
    ways = [
        f"by {_OBJECTIVES[name]}" if name in _OBJECTIVES else f"with the objective {as_text(name)}"
        for name in _objectives(manifest)
    ]
    return f"pretrained without labels {', then '.join(ways)}" if ways else "never pretrained"


def _use(manifest: Manifest, hub_id: str | None) -> list[str]:
    source = hub_id or "."
    install = (
        f"It needs ssl-eeg {FIRST_RELEASE} or later, on Python 3.11 or later. Install that with "
        "`pip install .` in a clone of its repository."
    )
    if package := manifest.encoder.package:
        install += f" Its encoder also needs the package {as_text(package)}."
    where = "These lines download the checkpoint" if hub_id else "Run these lines in this folder"
    if manifest.head is None:
        lines = [
            f"ssl-eeg finetune {source} recordings/ --out my-model",
            "ssl-eeg predict my-model new-person/ --out predictions.csv",
        ]
        call = f'embeddings = ssl_eeg.embed("{source}", epochs)["embeddings"]'
    else:
        aggregate = "--aggregate subject " if manifest.head.per_subject else ""
        lines = [f"ssl-eeg predict {source} new-person/ {aggregate}--out predictions.csv"]
        if not manifest.head.per_subject:
            n_trials = 10 * max(2, len(manifest.head.classes))
            lines.append(
                f"ssl-eeg finetune {source} new-person/ --trials {n_trials} --out my-model"
            )
        call = f'probabilities = ssl_eeg.Classifier("{source}").predict_proba(epochs)'
        if manifest.head.target:
            call = f'values = ssl_eeg.Regressor("{source}").predict(epochs)'
    return [
        f"{install} {where}, with your own recordings in place of those named:",
        "\n".join(["```bash", *lines, "```"]),
        "```python\nimport mne\nimport ssl_eeg\n\n"
        f'epochs = mne.read_epochs("trials-epo.fif")\n{call}\n```',
    ]


def _input(checkpoint: Checkpoint) -> list[str]:
    manifest = checkpoint.manifest
    options, head = manifest.encoder.options, manifest.head
    unit = "Any"
    if head.input_policy == "microvolts" if head else checkpoint.encoder.embeds_microvolts:
        unit = "Any that converts to µV, since the amplitude counts"
    rows = [("Rate", f"Any: it is resampled to {manifest.encoder.rate:g} Hz"), ("Unit", unit)]
    required = options.get("channels")
    if head is None:
        free = "Any cap whose electrodes have known positions"
        rows.insert(0, ("Channels", listed_text(required) if required else free))
    else:
        missing = "All are needed" if required else "Missing ones are interpolated"
        rows.insert(0, ("Channels", f"{listed_text(head.layout.channels)}. {missing}"))
        trial = f"{head.layout.tmin:g} to {head.layout.tmax:g} s from the event"
        window = manifest.data.window
        if head.kind == "state" and not window:
            seconds = head.layout.n_samples / head.layout.rate
            trial = (
                f"Epochs of {seconds:g} s. For a continuous recording, give --window {seconds:g}"
            )
        rows.append(("Trial", f"Windows of {window:g} s" if window else trial))
    if head is not None and manifest.data.events:
        pairs = (f"{name} = {' or '.join(codes)}" for name, codes in manifest.data.events.items())
        rows.append(("Markers", listed_text(pairs)))
    steps = manifest.cleaning.model_dump(mode="json", exclude_defaults=True, exclude={"drift"})
    cleaning = [f"{key}: {value}" for key, value in steps.items()]
    if manifest.cleaning.drift:
        cleaning.insert(0, f"a causal {manifest.cleaning.drift:g} Hz high-pass on continuous data")
    rows.append(("Cleaning, which ssl-eeg applies", as_text("; ".join(cleaning) or "none")))
    return [table(("", "Expected"), rows)]


def _estimate(manifest: Manifest) -> list[str]:
    estimate = manifest.head.history[-1].estimate if manifest.head else None
    if estimate is None:
        return []
    warnings = [f"**Warning:** {as_text(warning)}" for warning in estimate.warnings]
    return ["## Held-out estimate", as_text(estimate.summary), *warnings]


def _results(scores: Sequence[Score]) -> list[str]:
    if not scores:
        return ["None are attached. `ssl-eeg publish --results` attaches those of a benchmark."]
    parts = [
        "Means over subjects, ± their standard error. Methods in bold start from this checkpoint; "
        "the others were trained from nothing within the benchmark."
    ]
    of_classes = [score for score in scores if score.auroc is not None]
    parts = _benchmark_summary(scores) + (parts if of_classes else [])
    for (dataset, protocol), group in groupby(of_classes, attrgetter("dataset", "protocol")):
        section = list(group)
        parts.append(f"### {as_text(dataset)}: {as_text(protocol)}")
        if not all(score.fair for score in section):
            parts.append("**Not a fair test:** training had seen the scored trials or subjects.")
        rows = [
            (
                _method(score),
                score.subjects,
                f"{score.auroc:.3f}"
                + ("" if score.auroc_error is None else f" ± {score.auroc_error:.3f}"),
                f"{score.balanced_accuracy:.3f}",
            )
            for score in section
        ]
        parts.append(table(("Method", "Subjects", "AUROC", "Balanced accuracy"), rows))
    return parts


def _benchmark_summary(scores: Sequence[Score]) -> list[str]:
    """Each data set's score by its own metric, and then the methods across the data sets."""
    rows, ranks = [], {}
    for score in scores:
        if row := score.summary:
            span = "" if row.low is None else f"{row.low:.3f} to {row.high:.3f}"
            protocol = as_text(score.protocol) + ("" if score.fair else " (**not a fair test**)")
            names = as_text(score.dataset), protocol, _method(score), as_text(row.metric)
            rows.append((*names, f"{row.score:.3f}", span))
            if row.mean_rank is not None:
                figures = f"{row.mean_rank:.2f}", f"{row.mean_normalised_score or 0:.1f}"
                ranks[row.ranking, row.mean_rank, score.method] = _method(score), *figures
    tables: dict[tuple[str, ...], Sequence[Sequence[str]]] = {
        ("Data set", "Protocol", "Method", "Metric", "Score", "95% interval"): rows,
        ("Across", "Method", "Mean rank", "From chance (0) to perfect (100)"): [
            (as_text(key[0]), *ranks[key]) for key in sorted(ranks)
        ],
    }
    return [table(heads, lines) for heads, lines in tables.items() if lines]


def _method(score: Score) -> str:
    return f"**{as_text(score.method)}**" if score.own else as_text(score.method)


def _limits(manifest: Manifest) -> Iterable[str]:
    yield "It is for research, and is not a medical device."
    yield "Accuracy differs widely between people, tasks and amplifiers. Benchmark it on your data."
    if not any(score.own for score in manifest.scores):
        kind = "benchmark result" if _estimate(manifest) else "result"
        yield f"No {kind} here was measured with these weights."
    elif not any(re.search("^untrained|-random-weights", one.method) for one in manifest.scores):
        yield "The results lack the untrained control, so they do not show that pretraining helped."
    if manifest.personal:
        yield "It was fitted to one person, and holds statistics of their EEG."
    if manifest.head and manifest.head.landmarks:
        yield (
            "Its head holds features of single training windows, which describe the EEG of those "
            "who were recorded. Share it only as widely as you may share such features."
        )
    if manifest.head and (
        manifest.head.per_subject or manifest.head.input_policy == "standardised"
    ):
        yield (
            "It learnt one label for each person or recording, so whatever else differed between "
            "them, such as the site or the amplifier, may be part of what it detects."
        )
    if manifest.head and manifest.head.classes:
        common = "as common as in training" if manifest.head.kind == "evoked" else "equally common"
        yield f"Its probabilities take the classes to be {common}."
    yield (
        "It holds no signal, but fingerprints of the training trials, by which a benchmark "
        "notices a leak. Whoever has a recording can thus tell whether it was used."
    )
