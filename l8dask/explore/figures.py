"""What all plots share."""

from __future__ import annotations

import io
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from l8dask.explore.picture import name_of
from l8dask.explore.summary import printable

WIDTH = 10.0  # inches


class Plot(Figure):
    """A figure that a notebook shows once, and that pyplot neither holds on to nor needs a screen for."""

    def _repr_png_(self) -> bytes:
        buffer = io.BytesIO()
        self.savefig(buffer, format="png")
        return buffer.getvalue()


def new_plot(attrs: Mapping[str, Any], caption: str, height: float) -> Plot:
    figure = Plot(figsize=(WIDTH, height), dpi=100, layout="constrained")
    heading = name_of(attrs) + " (simulated)" * bool(attrs.get("simulated"))
    figure.suptitle(f"{literal(heading)}\n{literal(caption)}", fontsize=11, usetex=False)
    return figure


def literal(text: object) -> str:
    """Text that matplotlib will not read as mathematics."""
    return printable(text).replace("$", r"\$")


def time_axis(axes: Axes, start: np.datetime64) -> None:
    locator = dates.AutoDateLocator(minticks=4, maxticks=9)
    axes.xaxis.set_major_locator(locator)
    axes.xaxis.set_major_formatter(lambda day, _: f"{dates.num2date(day):%H:%M:%S.%f}".rstrip("0").rstrip("."))
    axes.set_xlabel(f"UTC, from {start.astype('datetime64[D]')}")
