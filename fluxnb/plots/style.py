"""The look that all plots share."""

import re
from collections.abc import Sequence
from typing import Any

import holoviews as hv
import holoviews.plotting.bokeh  # registers the backend for scripts that never call notebook()
import numpy as np
import xarray as xr

from fluxnb import markup
from fluxnb.arrays import Floats
from fluxnb.plots.setup import ensure_notebook
from fluxnb.steps.overview import pretty_units

Plot = Any  # HoloViews has no type information

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN, RED, PURPLE, SKY, YELLOW = (
    "#0072B2",
    "#E69F00",
    "#009E73",
    "#D55E00",
    "#CC79A7",
    "#56B4E9",
    "#F0E442",
)
BLACK, GREY = "#222222", "#999999"
COLOURS = (BLUE, ORANGE, GREEN, RED, PURPLE, SKY, BLACK, GREY)

WIDE, HALF = 860, 430
HEIGHT = 280


def plain(text: str) -> str:
    """A user's text, with the marks that Bokeh would read as mathematics broken up."""
    return re.sub(r"\$(?=\$)|\\(?=[\[(])", lambda mark: mark[0] + "\u200b", text)


def framed(
    layers: Sequence[Plot], data: xr.Dataset, title: str, xlabel: str, ylabel: str, **options: object
) -> Plot:
    """Layers in one titled frame. The title says so if `data` are simulated."""
    ensure_notebook()
    title = markup.labelled(title, bool(data.attrs.get("simulated")))
    defaults = {
        "title": plain(title).replace("{", "{{").replace("}", "}}"),
        "xlabel": plain(xlabel),
        "ylabel": plain(ylabel),
        "width": HALF,
        "height": HEIGHT,
        "show_grid": True,
        "shared_axes": False,
        "framewise": True,
        "active_tools": [],  # the wheel scrolls the page, not the plot
        "fontsize": {"title": "10pt", "labels": "9pt", "legend": "8pt"},
        "legend_position": "bottom",
        "legend_opts": {"border_line_color": None, "padding": 0, "margin": 2, "spacing": 8},
        "backend_opts": {"plot.toolbar.logo": None, "plot.toolbar.autohide": True},
    }
    return hv.Overlay(list(layers)).opts(**defaults | options)


def arranged(plots: Sequence[Plot], columns: int) -> Plot:
    """One plot as itself, several in a grid."""
    if len(plots) == 1:
        return plots[0]
    if not plots:
        return hv.Div("There are no species to show.").opts(height=30, width=HALF)
    return hv.Layout(list(plots)).cols(columns).opts(shared_axes=False, merge_tools=False)


def line(x: Any, y: Any, colour: str = BLUE, label: str = "", **options: object) -> Plot:
    return hv.Curve((x, y), "x", "y", label=plain(label)).opts(
        color=colour, framewise=True, **{"line_width": 2} | options
    )


def dots(x: Any, y: Any, colour: str = BLUE, label: str = "", **options: object) -> Plot:
    size = 5 if len(x) < 2000 else 2
    return hv.Scatter((x, y), "x", "y", label=plain(label)).opts(
        color=colour, framewise=True, **{"size": size} | options
    )


def band(x: Any, low: Any, high: Any, colour: str = GREY, label: str = "") -> Plot:
    area = hv.Area((x, low, high), "x", ["y", "y2"], label=plain(label))
    return area.opts(color=colour, alpha=0.22, line_alpha=0, framewise=True)


def level(y: float) -> Plot:
    return hv.HLine(y).opts(color=GREY, line_width=1, apply_ranges=False)


def marker(x: float, colour: str = RED, **options: object) -> Plot:
    """A vertical line."""
    return hv.VLine(x).opts(color=colour, apply_ranges=False, **{"line_width": 2} | options)


def positive(values: Floats) -> Floats:
    """Values for a logarithmic axis."""
    return np.where(values > 0, values, np.nan)


def log_limits(*values: Floats, decades: float = 6) -> tuple[float, float]:
    """Limits for a logarithmic axis, which exist even if there is nothing to show."""
    known = np.concatenate([np.ravel(positive(part)) for part in values])
    known = known[np.isfinite(known)]
    return (
        (max(known.min() / 1.5, known.max() / 10**decades), known.max() * 1.5) if len(known) else (0.1, 1.0)
    )


def flux_label(data: xr.Dataset, name: str = "Flux") -> str:
    """For one species' results, or a Dataset that has `flux_units` as an attribute."""
    units = data.attrs.get("flux_units") or str(data["flux_units"].values)
    return f"{name} ({pretty_units(units)})"
