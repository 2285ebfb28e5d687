"""Disjunct against full fluxes (Striednig et al. 2020, Figs. 3 to 5)."""

import numpy as np
import xarray as xr

from fluxnb.arrays import Floats
from fluxnb.plots import style
from fluxnb.plots.style import Plot, arranged, dots, flux_label, framed, line, marker


def disjunct_flux(thinned: xr.Dataset, interval: float = 5.0) -> Plot:
    """The flux at the nearest sampling interval against the full one. `thinned` is from `fluxnb.thin`."""
    one = thinned.sel(interval=interval, method="nearest")
    full, disjunct = one["flux"].values, one["disjunct_flux"].values
    title = f"{one.attrs['species']} every {float(one['interval']):g} s"
    layers = [one_to_one(full), dots(full, disjunct, label="periods", alpha=0.7)]
    return framed(layers, one, title, flux_label(one, "Full flux"), flux_label(one, "Disjunct"), padding=0.05)


def disjunct_errors(thinned: xr.Dataset) -> Plot:
    """The systematic and random errors as the interval grows, measured and from Lenschow et al. (1994)."""
    return arranged([error_panel(thinned, kind) for kind in ("systematic", "random")], 2)


def error_panel(thinned: xr.Dataset, kind: str, interval: float | None = None) -> Plot:
    x, scale = thinned["interval"].values, 100 if kind == "systematic" else 1
    layers = [
        line(
            x,
            scale * thinned[f"{kind}_error_model"].values,
            style.BLACK,
            "Lenschow et al.",
            line_dash="dashed",
        ),
        dots(x, scale * thinned[f"{kind}_error"].values, label="measured", size=7),
        *([] if interval is None else [marker(interval)]),
    ]
    ylabel = "Flux lost (%)" if kind == "systematic" else flux_label(thinned, "Added σ")
    return framed(
        layers,
        thinned,
        f"{kind.capitalize()} error",
        "Interval (s)",
        ylabel,
        logx=True,
        xlim=(x[0] / 1.4, x[-1] * 1.4),
        padding=0.06,
    )


def one_to_one(values: Floats) -> Plot:
    ends = np.array([np.fmin.reduce(values, initial=np.nan), np.fmax.reduce(values, initial=np.nan)])
    return line(ends, ends, style.BLACK, "1:1", line_width=1, line_dash="dashed")
