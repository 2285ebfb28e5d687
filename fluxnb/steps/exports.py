"""Results in other programs' formats."""

import os
import warnings
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from fluxnb import atomic
from fluxnb.errors import FluxnbError, nearest_match
from fluxnb.io.fluxnet import write_fluxnet
from fluxnb.io.innflux_results import write_innflux
from fluxnb.steps.selection import period_length, takes_results

FORMATS: dict[str, Callable[[xr.Dataset, Path], None]] = {"fluxnet": write_fluxnet, "innflux": write_innflux}
_SUFFIXES = {"fluxnet": ".csv", "innflux": ".mat"}
_OWN_TABLES = ("periods.csv", "fluxes.csv", "means.csv", "notices.csv")


@takes_results
def export(results: xr.Dataset, path: str | os.PathLike[str], *, format: str) -> Path:
    """Write results as the AmeriFlux and FLUXNET half-hourly CSV, "fluxnet", or as innFLUX's `results.mat`, "innflux"."""
    if format not in FORMATS:
        raise FluxnbError(f"Unknown format {format!r}. {nearest_match(format, FORMATS)}")
    target = Path(path).expanduser().absolute()
    if target.suffix.lower() != _SUFFIXES[format]:
        raise FluxnbError(
            f"{target} would not hold what its name says. Choose a name that ends in {_SUFFIXES[format]}."
        )
    if target.name in _OWN_TABLES and (target.parent / "results.nc").exists():
        raise FluxnbError(f"{target} is one of the tables that go with results.nc. Choose another name.")
    if format == "fluxnet":
        minutes = float(period_length(results) / np.timedelta64(1, "m"))
        if minutes not in (30, 60):
            warnings.warn(
                f"The networks take periods of 30 or 60 minutes, and these last {minutes:g}.", stacklevel=2
            )
        if "utc_offset" not in results.attrs:
            warnings.warn(
                "site.utc_offset is not set: make sure that the times are local standard time.", stacklevel=2
            )
        if results.attrs["simulated"]:
            warnings.warn("These data are simulated, which this format cannot record.", stacklevel=2)
    with atomic.replacing(target) as scratch:
        FORMATS[format](results, scratch)
    return target
