"""Covariance against lag, and each period's own lag."""

from collections.abc import Sequence

import holoviews as hv
import numpy as np
import xarray as xr

from fluxnb.plots import style
from fluxnb.plots.series import time_limits
from fluxnb.plots.style import Plot, arranged, band, dots, flux_label, framed, line, marker
from fluxnb.steps.overview import chosen_species


def covariance_by_lag(curves: xr.Dataset) -> Plot:
    """The cumulated |covariance| with single periods behind it. `curves` is from `fluxnb.lag_curves`."""
    lag, cumulated, single = (curves[name].values for name in ("lag", "cumulated", "single"))
    lod = np.full(2, np.nan_to_num(curves.attrs["lod"]))
    # One line with breaks draws much faster than forty.
    broken = np.column_stack([single, np.full(len(single), np.nan)]).ravel().astype(np.float32)
    layers = [
        band(lag[[0, -1]], np.zeros(2), lod, style.ORANGE, "below a period's limit"),
        line(
            np.tile(np.r_[lag, np.nan], len(single)), broken, style.GREY, "periods", line_width=0.7, alpha=0.5
        ),
        line(lag, cumulated, style.BLUE, "cumulated", line_width=3),
        *(marker(edge, style.BLACK, line_width=1, line_dash="dotted") for edge in curves.attrs["window"]),
        marker(np.nan_to_num(curves.attrs["used"])),
    ]
    top = 2 * np.nan_to_num(np.fmax.reduce(cumulated)) or 1.0
    title = f"{curves.attrs['species']} covariance"
    return framed(
        layers, curves, title, "Lag (s)", flux_label(curves, "|Flux|"), ylim=(0, top), xlim=(lag[0], lag[-1])
    )


def lag_against_flux(curves: xr.Dataset) -> Plot:
    """Each period's own lag against its flux: weak fluxes scatter (Striednig et al. 2020, Fig. 2)."""
    low, high = curves.attrs["window"]
    lod, margin = np.nan_to_num(curves.attrs["lod"]), 0.04 * (high - low)
    layers = [
        band(
            np.array([-lod, lod]),
            np.full(2, low - margin),
            np.full(2, high + margin),
            style.ORANGE,
            "below a period's limit",
        ),
        dots(curves["own_flux"].values, curves["own_lag"].values, label="periods", alpha=0.6),
        hv.HLine(np.nan_to_num(curves.attrs["used"])).opts(color=style.RED, line_width=2, apply_ranges=False),
    ]
    title = f"{curves.attrs['species']} own lags"
    return framed(
        layers,
        curves,
        title,
        flux_label(curves),
        "Own lag (s)",
        ylim=(low - margin, high + margin),
        padding=0.04,
    )


def lag_series(results: xr.Dataset, species: str | Sequence[str] | None = None) -> Plot:
    """Each period's own lag through time, and the lag that was used. A drift or a step shows here."""
    panels = []
    for name in chosen_species(results, species):
        one = results.sel(species=name)
        time, own = one["time"].values, one["period_lag"].values.astype(np.float32)
        strong = np.abs(one["period_flux"].values) > one["lod"].values
        layers = [
            dots(time[~strong], own[~strong], style.GREY, "own, weak flux", marker="x"),
            dots(time[strong], own[strong], style.BLUE, "own"),
            line(time, one["lag"].values.astype(np.float32), style.RED, "used", line_width=1.5),
        ]
        panels.append(
            framed(layers, results, f"{name} lag", "", "Lag (s)", padding=0.08, **time_limits(results))
        )
    return arranged(panels, 2)
