"""Where the flux comes from: distances for each period, and the campaign's map."""

import json
from collections.abc import Iterator
from enum import IntEnum

import numpy as np
import xarray as xr

from fluxnb.arrays import Floats, ratio, valid_median
from fluxnb.constants import VON_KARMAN
from fluxnb.errors import FluxnbError, Notice
from fluxnb.steps.selection import takes_results
from fluxnb.steps.summarise import Summarised
from fluxnb.turbulence import footprint

_SHARES = (50, 70, 90)
_CELLS = 201
_MOST_PERIODS = 1500


class FootprintStatus(IntEnum):
    """Why a period lies outside the model's range."""

    COMPUTED = 0
    NO_WIND = 1
    USTAR_TOO_LOW = 2
    TOO_CONVECTIVE = 3
    ABOVE_BOUNDARY_LAYER = 4
    NO_BOUNDARY_LAYER_HEIGHT = 5


def footprint_variables(summarised: Summarised, met: dict[str, Floats]) -> dict[str, np.ndarray]:
    site = summarised.settings.site
    depth = summarised.logged_or_default("site.boundary_layer_height", site.boundary_layer_height.default)
    faults = {
        FootprintStatus.NO_WIND: ~(met["wind_speed"] > 0),
        FootprintStatus.NO_BOUNDARY_LAYER_HEIGHT: np.isnan(depth),
        FootprintStatus.USTAR_TOO_LOW: met["ustar"] <= 0.1,
        FootprintStatus.TOO_CONVECTIVE: met["zeta"] < -15.5,
        FootprintStatus.ABOVE_BOUNDARY_LAYER: site.height
        >= 0.8 * depth,  # the entrainment layer starts there
    }
    status = np.select(list(faults.values()), list(faults), FootprintStatus.COMPUTED).astype(np.int8)
    scale = footprint.length_scale(
        site.height, np.where(status == 0, depth, np.nan), met["wind_speed"], met["ustar"]
    )
    distances = {f"footprint_{share}": scale * footprint.scaled_distance(share / 100) for share in _SHARES}
    return distances | {
        "footprint_peak": scale * footprint.PEAK,
        "footprint_status": status,
        "boundary_layer_height": depth,
    }


def footprint_notices(met: dict[str, Floats]) -> Iterator[Notice]:
    # The model asks for z above 20 z0, and κ ū/u* is about ln(z/z0). One period's ratio is too noisy to judge by.
    if valid_median(ratio(VON_KARMAN * met["wind_speed"], met["ustar"])) < np.log(20):
        yield Notice(
            "note",
            "footprint",
            "the sensor seems to be within the roughness sublayer, where the model is only a rough guide",
        )


@takes_results
def footprint_climatology(results: xr.Dataset, *, extent: float | None = None) -> xr.Dataset:
    """The mean footprint of the periods in `results`, on a grid around the tower. Select periods first if need be.

    Of more than 1500 periods, 1500 are drawn with a fixed seed.

    Parameters
    ----------
    extent : the metres from the tower to the grid's edges; by default enough for about 85 % of the flux.

    Returns
    -------
    Along `north` and `east`, in m: `footprint`, the share of the flux per m², and `enclosed`, the share that
    comes from all cells with a larger footprint. The attribute `covered` is the share inside the grid.
    """
    site = json.loads(results.attrs["settings"])["site"]
    height = site["measurement_height"] - site["displacement_height"]
    scale = results["footprint_peak"].values / footprint.PEAK
    periods = np.flatnonzero(np.isfinite(scale))
    if extent is not None and not extent > 0:
        raise FluxnbError(f"extent must be above 0 m, not {extent}.")
    if len(periods) > _MOST_PERIODS:  # not every n-th, which could fall on the same hours each day
        periods = np.random.default_rng(0).choice(periods, _MOST_PERIODS, replace=False)
    extent = extent or footprint.scaled_distance(0.85) * (
        float(np.median(scale[periods])) if len(periods) else height
    )
    axis = np.linspace(-extent, extent, _CELLS)
    east, north = np.meshgrid(axis, axis)
    total = np.zeros(east.shape)
    met = {name: results[name].values for name in ("wind_direction", "sigma_v", "ustar", "zeta")}
    for period in periods:
        bearing = np.radians(met["wind_direction"][period])
        along = east * np.sin(bearing) + north * np.cos(bearing)
        upwind = along > 0
        across = east[upwind] * np.cos(bearing) - north[upwind] * np.sin(bearing)
        turbulence = (met[name][period] for name in ("sigma_v", "ustar", "zeta"))
        total[upwind] += footprint.footprint(along[upwind], across, scale[period], height, *turbulence)
    mean = total / max(len(periods), 1)
    order = np.argsort(-mean, axis=None)
    enclosed = np.empty(mean.size)
    enclosed[order] = np.cumsum(mean.ravel()[order]) * (axis[1] - axis[0]) ** 2
    variables = {
        "footprint": (("north", "east"), mean, {"units": "m-2"}),
        "enclosed": (("north", "east"), enclosed.reshape(mean.shape)),
    }
    attrs = {
        "periods": len(periods),
        "covered": float(enclosed.max()),
        "simulated": results.attrs["simulated"],
    }
    return xr.Dataset(variables, {"north": axis, "east": axis}, attrs)
