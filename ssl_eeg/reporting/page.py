"""Reports are single pages that need no other file, no network and no script."""

import base64
import io
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jinja2
import matplotlib as mpl
import pandas as pd
from matplotlib.figure import Figure

from ssl_eeg.reporting.verdict import p_value

_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "ssl-eeg",
    "text.parse_math": False,  # a $ in a user's name is a dollar sign
    "text.usetex": False,
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
}


@contextmanager
def plot_style() -> Iterator[None]:
    """Draw and save figures inside this. A glyph that matplotlib's font lacks is no fault."""
    with mpl.rc_context(_STYLE), warnings.catch_warnings(action="ignore", category=UserWarning):
        yield


def render_page(template: str, **values: Any) -> str:
    """Fill a template that extends `page.html`. Every value is escaped, and must be defined.

    Templates have the macros of `parts.html`, and the filters `number`, `p_value` and `data_uri`.
    A figure that a template draws gets `plot_style`.
    """
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("ssl_eeg"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(number=number, p_value=p_value, data_uri=data_uri)
    environment.globals["parts"] = environment.get_template("parts.html").module
    with plot_style():
        return environment.get_template(template).render(values)


def write_page(path: Path, template: str, **values: Any) -> None:
    path.write_text(render_page(template, **values), encoding="utf-8", errors="backslashreplace")


def data_uri(picture: Figure | Path) -> str:
    """A figure as SVG, or a PNG file, for an image's `src`."""
    if isinstance(picture, Path):
        return "data:image/png;base64," + base64.b64encode(picture.read_bytes()).decode()
    file = io.BytesIO()
    with plot_style():
        picture.savefig(file, format="svg", metadata={"Date": None})
    return "data:image/svg+xml;base64," + base64.b64encode(file.getvalue()).decode()


def number(value: float, style: str = ".3f") -> str:
    return "–" if pd.isna(value) else format(value, style).replace("-", "−")
