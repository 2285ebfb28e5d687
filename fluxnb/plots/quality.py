"""Data coverage, quality grades and detection limits."""

from collections.abc import Sequence

import holoviews as hv
import numpy as np
import xarray as xr

from fluxnb.arrays import valid_median
from fluxnb.plots import style
from fluxnb.plots.series import time_limits
from fluxnb.plots.style import Plot, arranged, dots, flux_label, framed, level, marker, plain
from fluxnb.steps.overview import chosen_species
from fluxnb.turbulence.noise import LOD_FACTOR

_GRADES = {"grade 0": style.BLUE, "grade 1": style.SKY, "grade 2": style.ORANGE, "no flux": "#dddddd"}
_ESTIMATES = {
    "random_error": "Finkelstein–Sims",
    "error_far_lag_rmse": "far-lag RMSE",
    "error_far_lag_std": "far-lag σ",
    "error_shuffle": "shuffle",
    "error_noise": "white noise",
}


def coverage(results: xr.Dataset, species: str | Sequence[str] | None = None) -> Plot:
    """Which periods have a flux, and its quality grade."""
    rows = {"heat ": (results["qc_flag_heat"], results["sensible_heat_flux"])}
    for name in chosen_species(results, species, limit=12):
        rows[name] = (results["qc_flag"].sel(species=name), results["flux"].sel(species=name))
    classes = {name: np.where(flux.isnull(), 3, grade) for name, (grade, flux) in rows.items()}
    return class_map(results, classes, _GRADES, "Coverage and quality")


def class_map(data: xr.Dataset, classes: dict[str, np.ndarray], colours: dict[str, str], title: str) -> Plot:
    """A row of coloured periods for each entry of `classes`, whose values are positions in `colours`."""
    start, end = data["time_bounds"].values.T
    boxes: list[list[tuple[object, ...]]] = [[] for _ in colours]
    for row, values in enumerate(classes.values()):
        firsts = np.flatnonzero(np.r_[True, np.diff(values) != 0])
        for first, last in zip(firsts, np.r_[firsts[1:], len(values)] - 1, strict=True):
            boxes[values[first]].append((start[first], -row - 0.4, end[last], -row + 0.4))
    nothing = [(start[0], 0.0, start[0], 0.0)]  # keeps the colour in the legend
    layers = [
        hv.Rectangles(some or nothing, label=label).opts(color=colour, line_alpha=0, show_legend=True)
        for some, (label, colour) in zip(boxes, colours.items(), strict=True)
    ]
    ticks = [(-row, plain(name[:28])) for row, name in enumerate(classes)]
    size = {"width": style.WIDE, "height": 110 + 22 * len(classes), "ylim": (0.5 - len(classes), 0.5)}
    return framed(
        layers, data, title, "", "", yticks=ticks, show_grid=False, xlim=(start[0], end[-1]), **size
    )


def detection_limits(results: xr.Dataset, species: str | Sequence[str] | None = None) -> Plot:
    """The median detection limit by each of the five methods, with the median |flux| as a red line."""
    panels = []
    for name in chosen_species(results, species):
        one = results.sel(species=name)
        limits = np.array([LOD_FACTOR * valid_median(one[variable].values) for variable in _ESTIMATES])
        flux = float(np.nan_to_num(valid_median(np.abs(one["flux"].values))))
        rows = -np.arange(len(limits))
        bars = hv.Rectangles((0 * limits, rows - 0.35, limits, rows + 0.35)).opts(
            color=style.BLUE, line_alpha=0
        )
        right = 1.1 * max(flux, np.nan_to_num(limits).max()) or 1.0
        options = {
            "yticks": list(zip(rows.tolist(), _ESTIMATES.values(), strict=True)),
            "xlim": (0, right),
            "height": 210,
        }
        panels.append(
            framed(
                [bars, marker(flux)],
                results,
                f"{name} limits",
                flux_label(one, "3 σ"),
                "",
                ylim=(-4.6, 0.6),
                **options,
            )
        )
    return arranged(panels, 2)


def kept_series(one: xr.Dataset, name: str) -> Plot:
    """`one` has `flux` and `kept` along `time`."""
    layers = [level(0), *_kept_and_not(one["time"].values, one)]
    return framed(
        layers, one, f"{name} flux", "", flux_label(one), width=style.WIDE, height=240, **time_limits(one)
    )


def kept_against(one: xr.Dataset, variable: str, xlabel: str, title: str, **options: object) -> Plot:
    return framed(
        [level(0), *_kept_and_not(one[variable].values, one)], one, title, xlabel, flux_label(one), **options
    )


def _kept_and_not(x: np.ndarray, one: xr.Dataset) -> list[Plot]:
    flux, kept = one["flux"].values.astype(np.float32), one["kept"].values
    return [
        dots(x, np.where(kept, flux, np.nan), style.BLUE, "kept", padding=0.05),
        dots(x, np.where(kept, np.nan, flux), style.ORANGE, "left out", marker="x", line_width=1.5),
    ]
