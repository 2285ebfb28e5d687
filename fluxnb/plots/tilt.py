"""The tilt of the streamlines by wind direction."""

import holoviews as hv
import numpy as np
import xarray as xr

from fluxnb.plots import style
from fluxnb.plots.style import Plot, arranged, band, framed, level, line

COMPASS = {"xlim": (0, 360), "xticks": [(0, "N"), (90, "E"), (180, "S"), (270, "W"), (360, "N")]}


def tilt(fit: xr.Dataset) -> Plot:
    """The angles of a planar fit with their 95 % bounds, and the periods behind them (Striednig et al. 2020, Fig. 1).

    `fit` is from `fluxnb.fit_tilt`.
    """
    direction, layers = fit["direction"].values, [level(0)]
    for name, colour, label in (
        ("pitch", style.BLUE, "pitch"),
        ("roll", style.ORANGE, "roll"),
        ("flow_angle", style.BLACK, "along the wind"),
    ):
        layers += [
            band(direction, fit[f"{name}_low"].values, fit[f"{name}_high"].values, colour),
            line(direction, fit[name].values, colour, label),
        ]
    counts = hv.Histogram((np.arange(0, 361, 10), fit["periods_from"].values.reshape(36, 10).sum(1))).opts(
        color=style.SKY, line_color="white"
    )
    return arranged(
        [
            framed(layers, fit, "Tilt", "Wind direction", "Angle (°)", **COMPASS),
            framed([counts], fit, "Periods in the fit", "Wind direction", "Periods in 10°", **COMPASS),
        ],
        2,
    )
