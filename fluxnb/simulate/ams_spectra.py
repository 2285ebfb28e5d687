"""Made-up organic mass spectra: a few marker ions on top of smooth ion series. They are no measurements."""

import numpy as np
import xarray as xr

_MZ = np.array(
    [
        mz
        for mz in range(12, 121)
        if mz not in (14, 19, 20, 21, 22, 23, 28, 32, 33, 34, 35, 36, 39, 40, 46, 47)
    ]
)
# For each factor: its markers' shares, the weight of each step of the CH2 series, and how fast they fall.
_RECIPES = {
    "HOA": (
        {43: 0.095, 44: 0.012, 55: 0.08, 57: 0.085},
        {13: 1.0, 1: 0.9, 11: 0.35, 0: 0.25, 12: 0.15},
        42.0,
    ),
    "OOA-II": (
        {43: 0.125, 44: 0.055, 55: 0.035, 57: 0.012},
        {1: 0.8, 13: 0.55, 7: 0.5, 9: 0.45, 11: 0.4, 3: 0.3},
        27.0,
    ),
    "OOA-I": (
        {43: 0.045, 44: 0.17, 55: 0.014, 57: 0.005},
        {1: 0.7, 2: 0.6, 3: 0.5, 12: 0.5, 13: 0.35, 0: 0.3},
        17.0,
    ),
}
_COPIES_OF_44 = {16: 0.04, 17: 0.25, 18: 1.0}


def made_up_spectra() -> xr.DataArray:
    """(factor, mz), each summing to 1."""
    rows = []
    for markers, series, decay in _RECIPES.values():
        fixed = markers | {mz: share * markers[44] for mz, share in _COPIES_OF_44.items()}
        pattern = np.array([0.0 if mz in fixed else series.get(mz % 14, 0.04) for mz in _MZ])
        pattern *= np.exp(-np.abs(_MZ - 35) / decay)
        rows.append(pattern * (1 - sum(fixed.values())) / pattern.sum() + [fixed.get(mz, 0.0) for mz in _MZ])
    return xr.DataArray(rows, {"factor": list(_RECIPES), "mz": _MZ}, ("factor", "mz"))
