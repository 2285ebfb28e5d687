"""Fluxes through time and through the day."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from fluxnb.arrays import Floats
from fluxnb.plots import style
from fluxnb.plots.style import Plot, arranged, band, dots, flux_label, framed, level, line
from fluxnb.steps import averages
from fluxnb.steps.overview import chosen_species


def flux_series(results: xr.Dataset, species: str | Sequence[str] | None = None) -> Plot:
    """Each period's flux, inside the band of its detection limit, with doubtful periods crossed."""
    return arranged(
        [flux_panel(results.sel(species=name), name) for name in chosen_species(results, species)], 1
    )


def flux_panel(one: xr.Dataset, name: str) -> Plot:
    """`one` has `flux` and `lod` along `time`, and may have `qc_flag`."""
    time, flux, lod = one["time"].values, _compact(one["flux"]), _compact(one["lod"].fillna(0))
    layers = [
        band(time, -lod, lod, label="below detection limit"),
        level(0),
        line(time, flux, label="flux", line_width=1.5),
    ]
    # A line cannot show a period that has no neighbours.
    known = np.pad(np.isfinite(flux), 1)
    alone = known[1:-1] & ~known[:-2] & ~known[2:]
    layers.append(dots(time[alone], flux[alone], size=5))
    if "qc_flag" in one:
        doubtful = (one["qc_flag"].values == 2) & known[1:-1]
        layers.append(
            dots(time[doubtful], flux[doubtful], style.RED, "grade 2", marker="x", size=7, line_width=1.5)
        )
    return _over_time(layers, one, f"{name} flux", flux_label(one))


def heat_fluxes(results: xr.Dataset) -> Plot:
    """The sensible and latent heat fluxes."""
    layers = [level(0), _series(results, "sensible_heat_flux", style.RED, "sensible, H")]
    if results["latent_heat_flux"].notnull().any():
        layers.append(_series(results, "latent_heat_flux", style.BLUE, "latent, LE"))
    return _over_time(layers, results, "Heat fluxes", "Flux (W m⁻²)")


def turbulence(results: xr.Dataset) -> Plot:
    """The wind speed and the friction velocity."""
    layers = [
        _series(results, "wind_speed", style.BLUE, "wind speed"),
        _series(results, "ustar", style.ORANGE, "u*"),
    ]
    return _over_time(layers, results, "Wind", "Speed (m s⁻¹)", ylim=(0, None))


def daily_cycle(
    results: xr.Dataset, species: str | Sequence[str] | None = None, *, max_grade: int = 2
) -> Plot:
    """The mean flux for each hour of the day, with its random error and the detection limit of that mean."""
    names = chosen_species(results, species)
    hours = max(1.0, float(np.diff(results["time_bounds"].values[0])[0] / np.timedelta64(1, "h")))
    cycles = averages.daily_cycle(results.sel(species=names), max_grade=max_grade, hours=hours)
    return arranged([cycle_panel(cycles.sel(species=name), f"{name} by time of day") for name in names], 2)


def cycle_panel(cycle: xr.Dataset, title: str) -> Plot:
    cycle = cycle.dropna("hour", subset=["flux"])
    hour, flux, error, lod = (cycle[name].values for name in ("hour", "flux", "random_error", "lod"))
    layers = [
        band(hour, -lod, lod, label="below detection limit"),
        level(0),
        band(hour, flux - error, flux + error, style.BLUE, "± error"),
        line(hour, flux, label="mean"),
        dots(hour, flux, size=4),
    ]
    return framed(layers, cycle, title, "Hour", flux_label(cycle), xlim=(0, 24), xticks=list(range(0, 25, 6)))


def _compact(values: xr.DataArray) -> Floats:
    return values.values.astype(np.float32)  # halves the size of a report


def _series(results: xr.Dataset, name: str, colour: str, label: str) -> Plot:
    draw = dots if results.sizes["time"] < 3 else line
    return draw(results["time"].values, _compact(results[name]), colour, label, line_width=1.5)


def _over_time(layers: Sequence[Plot], data: xr.Dataset, title: str, ylabel: str, **options: object) -> Plot:
    return framed(
        layers, data, title, "", ylabel, width=style.WIDE, height=240, **time_limits(data), **options
    )


def time_limits(data: xr.Dataset) -> dict[str, object]:
    """The whole campaign, also where it has no values."""
    time, margin = data["time"].values, np.timedelta64(15, "m")
    return {"xlim": (time[0] - margin, time[-1] + margin)} if len(time) else {}
