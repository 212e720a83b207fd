"""`ssl-eeg inspect`."""

import json
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Annotated, Any

import typer

import ssl_eeg
from ssl_eeg.cli.options import Config, Overwrite, with_data_options
from ssl_eeg.cli.terminal import printable
from ssl_eeg.settings.data import CleaningSettings

_MAX_NAMES = 70


@with_data_options
def inspect(
    paths: Annotated[
        list[str], typer.Argument(metavar="PATH...", help="Recordings, a store, or a checkpoint.")
    ],
    as_json: Annotated[bool, typer.Option("--json", help="Print everything, as JSON.")] = False,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Draw averages, ERP images, spectra and scalp maps here."),
    ] = None,
    config: Config = None,
    overwrite: Overwrite = False,
    **options: Any,
) -> None:
    """Show what recordings, a store or a checkpoint hold, and what looks wrong."""
    report = ssl_eeg.inspect(paths, out, config=config, overwrite=overwrite, **options)
    errors = report.get("errors", [])
    none_usable = bool(errors) and len(errors) == len(report["files"])
    if as_json:
        print(json.dumps(report, indent=1))
    elif "files" not in report:
        print(printable("\n".join(_checkpoint(report))))
    elif report["rates"]:
        print(printable("\n".join(_data(report, [] if none_usable else errors))))
        if "pictures" in report:
            print(f"\nWrote {', '.join(report['pictures'])} to {out}.")
    if none_usable:
        raise ssl_eeg.InputError("\n".join(errors[:3]))


def _data(report: Mapping[str, Any], errors: list[str]) -> Iterator[str]:
    files, subjects = report["files"], report["subjects"]
    windows = {"{:.3g} to {:.3g} s".format(*row["window"]) for row in files if row["window"]}
    labels = dict.fromkeys(label for row in files for label in row["labels"] or ())
    caps = {frozenset(row["channels"]) for row in files if row["channels"]}
    yield from _field("Files", [len(files)])
    yield from _field("Subjects", [len(subjects)] if subjects else [])
    yield from _field("Channels", report["channels"], count=True)
    yield from _field("Caps", [f"{len(caps)} different sets of channels"] * (len(caps) > 1))
    yield from _field("Labels", [] if report["channels"] else labels, count=True)
    yield from _field("Left out", _pairs(report["left_out"]))
    yield from _field("Rate", [f"{rate:g} Hz" for rate in report["rates"]])
    yield from _field("Unit", report["units"])
    yield from _field("Markers", _pairs(report["markers"]) or ["none"])
    yield from _field("Window", sorted(windows))
    yield from _field("Trials", [report["trials"]] if subjects else [])
    yield from _field("Unusable", _pairs(report["problems"]))
    rows = [
        [
            subject["dataset"],
            subject["subject"],
            len(subject["sessions"]),
            subject["trials"],
            ", ".join(_pairs(subject["classes"])[:12]),
        ]
        for subject in subjects
    ]
    if rows:
        rows.insert(0, ["Data set", "Subject", "Sessions", "Trials", "Usable, by class"])
        widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
        yield ""
        for row in rows:
            yield "  ".join(map(str.ljust, map(str, row), widths)).rstrip()
    notes = [note for note in report["notes"] if ": Channels left out: " not in note]
    sections = {"Cannot be used": errors, "Looks wrong": report["warnings"], "Notes": notes}
    for title, messages in sections.items():
        if messages:
            yield f"\n{title}:"
            yield from (f"- {message}" for message in messages)


def _checkpoint(report: Mapping[str, Any]) -> Iterator[str]:
    encoder, pretraining, head = report["encoder"], report["pretraining"], report["head"]
    amount = "trials: {trials}, subjects: {subjects}".format_map
    yield from _field("Kind", [report["kind"], f"format version {report['format_version']}"])
    yield from _field("Encoder", [encoder["name"], f"{report['weights']} weights"])
    yield from _field("Rate", [f"{encoder['rate']:g} Hz"])
    for run in (*pretraining.get("earlier", ()), pretraining):
        yield from _field("Pretrained", [run["method"], amount(run["data"])])
    if head:
        layout = head["layout"]
        tmax = layout["tmin"] + (layout["n_samples"] - 1) / layout["rate"]
        for run in head["history"]:
            yield from _field("Fine-tuned", [run["mode"], amount(run["data"])])
        yield from _field("Classes", head["classes"])
        yield from _field("Channels", layout["channels"], count=True)
        yield from _field("Window", [f"{layout['tmin']:.3g} to {tmax:.3g} s"])
    events = report["data"]["events"] or {}
    yield from _field("Events", [f"{name}={'+'.join(markers)}" for name, markers in events.items()])
    yield from _field("Target", filter(None, [report["data"].get("target")]))
    if window := report["data"].get("window"):
        yield from _field("Step", [f"{report['data'].get('step', window):g} s"])
    steps = CleaningSettings(**report["cleaning"]).model_dump(mode="json", exclude_defaults=True)
    yield from _field("Cleaning", _pairs(steps) or ["the default"])
    yield from _field("Made with", [" ".join(pair) for pair in report["libraries"].items()])


def _pairs(values: Mapping[str, Any]) -> list[str]:
    return [f"{name[:50]}{'...' * (len(name) > 50)} ({value})" for name, value in values.items()]


def _field(title: str, values: Iterable[object], *, count: bool = False) -> Iterator[str]:
    """Wrapped between values, never within one."""
    names = [str(value).replace(" ", "\xa0") for value in values]
    more = f" and {len(names) - _MAX_NAMES} more" * (len(names) > _MAX_NAMES)
    text = f"{len(names)}: " * (count and bool(names)) + ", ".join(names[:_MAX_NAMES]) + more
    for number, line in enumerate(textwrap.wrap(text, 86, break_on_hyphens=False)):
        yield (title * (not number)).ljust(12) + line.replace("\xa0", " ")
