"""Positive matrix factorisation with labels: DataArrays in, a Dataset out."""

import warnings
from collections.abc import Iterable
from numbers import Integral

import numpy as np
import xarray as xr
from threadpoolctl import threadpool_limits

from fluxnb.ams import tilt
from fluxnb.ams.factors import branch_jumps, nominal
from fluxnb.ams.fit import OUTLIER, Problem, search
from fluxnb.ams.uncertainty import paired, refuse_errors
from fluxnb.arrays import Bools, Floats, ratio, valid_mean
from fluxnb.errors import FluxnbError, counted

FPEAKS = tuple(step / 10 for step in range(-10, 11))
MAX_FPEAK = 2.0
MAX_FACTORS = 20
OWN_SCALE = "fluxnb's FPEAK has the sign of PMF2's, but not its scale"

_HOPELESS_FIT = 50.0  # Q/Qexp: too few factors do not explain this much


def pmf(
    data: xr.DataArray,
    errors: xr.DataArray,
    factors: int = 3,
    fpeak: float = 0.0,
    robust: bool = True,
    *,
    starts: int = 20,
    seed: int = 0,
) -> xr.Dataset:
    """Split a matrix into positive time series and spectra, weighting each value by its error.

    Parameters
    ----------
    data, errors : (time, mz), in the same units. Negative data are kept. NaN in either is missing.
    fpeak : picks among the rotations that fit about equally well. Positive values sharpen the spectra and
        smear the time series. It has PMF2's sign and not its scale, and 0 is not the truth.
    robust : whether values more than four errors from the fit count for less.
    starts, seed : the random starts, of which the best is kept.

    Returns
    -------
    `series` (time, factor) in the data's units; `spectra` (factor, mz), each summing to 1; `q_true`,
    `q_robust` and `q_expected`; `residuals` in errors, with their mean squares `q_by_time` and `q_by_mz`;
    `converged`; and `start_loss`. Factors are in the order of rising m/z 44, or without it of falling mass.
    A row or column with fewer values than there are factors gives NaN.
    """
    sweep = fpeak_sweep(data, errors, factors, [fpeak], robust, starts=starts, seed=seed)
    one = sweep.isel(fpeak=0).drop_vars("branch_jump")
    _, x, sigma = paired(data, errors)
    residuals = (x - one["series"].values @ one["spectra"].values) / sigma
    if float(one["q_true"]) > _HOPELESS_FIT * float(one["q_expected"]):
        warnings.warn(
            f"Q/Qexp is {float(one['q_true'] / one['q_expected']):.0f}, where about 1 is expected: the errors "
            "are far too small, or in other units than the data.",
            stacklevel=2,
        )
    if not one["converged"]:
        warnings.warn("PMF did not converge. There may be more factors than the data hold.", stacklevel=2)
    return one.assign(residuals=(("time", "mz"), residuals))


def fpeak_sweep(
    data: xr.DataArray,
    errors: xr.DataArray,
    factors: int = 3,
    fpeaks: Iterable[float] = FPEAKS,
    robust: bool = True,
    *,
    starts: int = 20,
    seed: int = 0,
) -> xr.Dataset:
    """The solutions of `pmf` along a dimension `fpeak`, by default from −1 to 1 in steps of 0.1.

    Each starts from its neighbour nearer to 0, so factors keep their identity. `branch_jump` marks a
    solution in which one has changed all the same. `residuals` are left out.
    """
    wanted = sorted({round(float(fpeak), 6) + 0.0 for fpeak in fpeaks})
    if not wanted or not all(abs(fpeak) <= MAX_FPEAK for fpeak in wanted):
        raise FluxnbError(f"FPEAK must lie between −{MAX_FPEAK:g} and {MAX_FPEAK:g}, not {wanted}.")
    for name, value, least in (("factors", factors, 1), ("starts", starts, 1), ("seed", seed, 0)):
        if not isinstance(value, Integral) or value < least:
            raise FluxnbError(f"{name} must be a whole number from {least}, not {value!r}.")
    data, x, sigma = paired(data, errors)
    refuse_errors(data, sigma <= 0, "of zero or less")
    rows, columns = _determined(np.isfinite(x), factors)
    used = np.ix_(rows, columns)
    problem = Problem.of(x[used], sigma[used], robust)
    with threadpool_limits(1):  # threads only slow products this small
        g, f, best, start_losses = search(problem, factors, starts, seed)
        found = tilt.walk(problem, g, f, best, wanted)

    path = sorted(found)
    series = np.full((len(path), len(rows), factors), np.nan)
    spectra = np.full((len(path), factors, len(columns)), np.nan)
    for index, fpeak in enumerate(path):
        unscaled = found[fpeak].f * problem.variable_scale
        mass = unscaled.sum(1, keepdims=True)
        series[index, rows] = (found[fpeak].g * mass * problem.sample_scale).T
        spectra[index][:, columns] = unscaled / mass
    order = _order(series[path.index(0)], spectra[path.index(0)], data["mz"].values)
    sweep = xr.Dataset(
        {
            "series": (("fpeak", "time", "factor"), series[..., order], _units(data)),
            "spectra": (("fpeak", "factor", "mz"), spectra[:, order], {"units": "1"}),
            "converged": ("fpeak", [found[fpeak].converged for fpeak in path]),
            "branch_jump": ("fpeak", branch_jumps(np.array(path), series)),
            "start_loss": ("start", start_losses),
        },
        {"fpeak": path, "factor": np.arange(1, factors + 1)}
        | {dim: data[dim].values for dim in ("time", "mz") if dim in data.coords},
        {"fpeak_scale": OWN_SCALE},
    ).sel(fpeak=wanted)
    return sweep.assign(goodness(sweep, x, sigma))


def compare_factors(
    data: xr.DataArray,
    errors: xr.DataArray,
    factors: Iterable[int] = range(1, 7),
    robust: bool = True,
    *,
    starts: int = 20,
    seed: int = 0,
) -> xr.Dataset:
    """`q_true`, `q_robust` and `q_expected` at FPEAK 0, along a dimension `factors`.

    Q/Qexp falls with every factor. Once it falls only slowly, further factors fit noise or split real ones.
    """
    if not (counts := sorted(set(factors))):
        raise FluxnbError("Give at least one number of factors to compare.")
    fits = [fpeak_sweep(data, errors, count, [0], robust, starts=starts, seed=seed) for count in counts]
    names = ("q_true", "q_robust", "q_expected")
    return xr.Dataset(
        {name: ("factors", [fit[name].item() for fit in fits]) for name in names}, {"factors": counts}
    )


def goodness(sweep: xr.Dataset, x: Floats, sigma: Floats) -> dict[str, tuple[object, object]]:
    """How well each solution of a sweep fits the data, as variables for it."""
    columns: dict[str, list[object]] = {"q_true": [], "q_robust": [], "q_by_time": [], "q_by_mz": []}
    for series, spectra in zip(sweep["series"].values, sweep["spectra"].values, strict=True):
        size = np.abs(ratio(x - series @ spectra, sigma))
        squares = size**2
        columns["q_true"].append(np.nansum(squares))
        columns["q_robust"].append(np.nansum(np.minimum(squares, OUTLIER * size)))
        columns["q_by_time"].append(valid_mean(squares, axis=1))
        columns["q_by_mz"].append(valid_mean(squares, axis=0))
    along = {"q_by_time": ("time",), "q_by_mz": ("mz",)}
    return {name: (("fpeak", *along.get(name, ())), np.array(values)) for name, values in columns.items()} | {
        "q_expected": ((), float(_freedom(np.isfinite(size), sweep.sizes["factor"])))
    }


def _freedom(known: Bools, factors: int) -> int:
    return int(known.sum() - factors * (known.any(0).sum() + known.any(1).sum()))


def _determined(known: Bools, factors: int) -> tuple[Bools, Bools]:
    """The rows and columns that hold at least a value for each factor."""
    shape = known.shape
    while True:
        rows, columns = known.sum(1) >= factors, known.sum(0) >= factors
        if np.array_equal(kept := known & rows[:, None] & columns, known):
            break
        known = kept
    if factors > MAX_FACTORS or _freedom(known, factors) <= 0:
        reason = (
            f"the limit is {MAX_FACTORS}"
            if factors > MAX_FACTORS
            else "they leave no more values than unknowns"
        )
        raise FluxnbError(
            f"Cannot fit {counted(factors, 'factor')} to {shape[0]} × {shape[1]} values "
            f"of which {known.sum()} are usable: {reason}."
        )
    return rows, columns


def _order(series: Floats, spectra: Floats, mz: np.ndarray) -> np.ndarray:
    """An order that does not depend on the seed, so that names given by position stay right."""
    oxidation = nominal(spectra, mz, [44])[:, 0]
    return np.argsort(oxidation if np.isfinite(oxidation).all() else -valid_mean(series, axis=0))


def _units(data: xr.DataArray) -> dict[str, object]:
    return {"units": data.attrs["units"]} if "units" in data.attrs else {}
