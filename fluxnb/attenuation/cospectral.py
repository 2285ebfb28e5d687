"""Response times from a gas's cospectra against those of heat (Wintjen et al. 2019, Sect. 2.3.2).

A cospectrum here is each bin's share of its period's covariance: (period, bin), summing to 1.
"""

import functools
from dataclasses import dataclass

import numpy as np
import scipy

from fluxnb.arrays import Bools, Floats, ratio
from fluxnb.attenuation.transfer import Form, first_order
from fluxnb.turbulence.spectra import Bins

TAUS = np.geomspace(0.005, 30, 176)  # s: every fit searches these, and refines between them

_SHIFTS = np.linspace(0, 1, 41)  # in response times
_DRAWS = 200
_GROUPS = 64
_MODEL_ERROR = 0.02  # no bin counts as known better than this share of the reference


@dataclass(frozen=True)
class Sensor:
    """A first-order transfer function, with its shift tied to how the lag was chosen."""

    form: Form
    shifts: Floats  # for each of TAUS

    @classmethod
    def tied(cls, form: Form, bins: Bins, reference: Floats, past_peak: float | None) -> "Sensor":
        """`past_peak` is how far the lag lies after the covariance's peak, in s; None if it is the travel time.

        The peak is where the model's own covariance with the `reference` cospectrum is largest.
        """
        if past_peak is None or form != "general":
            return cls(form, np.zeros(len(TAUS)))
        peak = _refined(-(_shifted_transfers(bins) @ reference), _SHIFTS) * TAUS
        # A lag far from the peak is a mistake, which no correction should make up for.
        return cls(form, np.clip(peak + past_peak, -1 / bins.rate, peak + TAUS + 0.5))

    def shift(self, tau: Floats | float) -> Floats:
        return np.asarray(np.interp(tau, np.r_[0, TAUS], np.r_[0, self.shifts]))

    def transfer(self, frequency: Floats, tau: Floats | float, width: Floats | None = None) -> Floats:
        """(..., frequency) for each `tau`. With `width`, the wiggles of a shift are averaged over each bin."""
        taus = np.asarray(tau)[..., None]
        return _binned(frequency, width, taus, self.form, self.shift(taus))


@dataclass(frozen=True)
class TauFit:
    tau: float
    low: float = np.nan  # the 95 % confidence interval
    high: float = np.nan
    factor: float = np.nan  # the gas's cospectrum over transfer × reference


def fit_ensemble(
    gas: Floats, heat: Floats, bins: Bins, sensor: Sensor, fitted: Bools, band: Bools | None, seed: int
) -> TauFit:
    """Fit gas = factor × transfer × heat to the mean cospectra, in the bins that are `fitted`.

    The factor is free, or makes both sides equal over `band`. The interval is from resampling periods.
    """
    transfers = sensor.transfer(bins.frequency, TAUS, bins.width)
    weights = fitted / (np.abs(heat.mean(0)) + 1e-3) ** 2
    tau, factor = _best(gas.mean(0), heat.mean(0), transfers, weights, band)
    # Each gas cospectrum is normalised by a covariance that has lost its own share, so its reference is too.
    transfer = sensor.transfer(bins.frequency, tau, bins.width)
    scaled = heat / np.maximum(heat @ transfer, 0.05)[:, None]
    scatter = np.var(gas - transfer * scaled, axis=0) / len(gas) + (_MODEL_ERROR * scaled.mean(0)) ** 2
    weights = fitted / np.exp(scipy.ndimage.uniform_filter1d(np.log(scatter + 1e-30), 5, mode="nearest"))
    groups = np.arange(0, len(gas), -(-len(gas) // _GROUPS))
    shares = resampling(len(groups), _DRAWS, seed) / len(gas)
    gases, heats = (shares @ np.add.reduceat(part, groups) for part in (gas, scaled))
    taus, _ = _best(gases, heats, transfers, weights, band)
    low, high = np.percentile(taus[1:], [2.5, 97.5]).tolist()
    return TauFit(float(taus[0]), low, high, float(factor))


@functools.lru_cache(maxsize=4)  # a campaign's windows are nearly the same size
def resampling(size: int, draws: int, seed: int) -> Floats:
    """How often each of `size` members counts: once each in the first row, and at random in the `draws` below it."""
    counts = np.random.default_rng(seed).multinomial(size, np.full(size, 1 / size), draws)
    return np.vstack([np.ones(size), counts])


def fit_periods(gas: Floats, heat: Floats, bins: Bins, sensor: Sensor, fitted: Bools) -> Floats:
    """τ for each period alone, normalised over all frequencies as in the paper's Eq. 2."""
    transfers = sensor.transfer(bins.frequency, TAUS, bins.width)
    return _best(gas, heat, transfers, fitted.astype(float), np.ones(len(fitted), dtype=bool))[0]


def best_factor(gas: Floats, model: Floats, fitted: Bools, band: Bools | None) -> float:
    """What a model must be multiplied by to meet the gas's cospectrum."""
    if band is None:
        return float(ratio((gas * model)[fitted].sum(), (model**2)[fitted].sum()))
    return float(ratio(gas[band].sum(), model[band].sum()))


def ogive_attenuation(gas: Floats, heat: Floats, frequency: Floats) -> Floats:
    """α by the ogive method (Wintjen et al. 2019, Sect. 2.3.4); NaN where under three points qualify.

    At low frequencies nothing is damped, so there the gas's ogive is that of heat over α.
    """
    of_gas, of_heat = np.cumsum(gas, axis=-1), np.cumsum(heat, axis=-1)
    used = (of_heat > 0.2) & (of_gas < 0.85) & (frequency >= 0.002)
    count = used.sum(-1, keepdims=True)
    x, y = (values - ratio((values * used).sum(-1, keepdims=True), count) for values in (of_heat, of_gas))
    slope = ratio((x * y * used).sum(-1, keepdims=True), (x * x * used).sum(-1, keepdims=True))
    used &= np.abs(y - slope * x) <= 0.1
    return np.where(
        used.sum(-1) >= 3, ratio((of_heat**2 * used).sum(-1), (of_gas * of_heat * used).sum(-1)), np.nan
    )


def refined_tau(cost: Floats) -> Floats:
    """The τ of the least cost along the last axis, which runs over TAUS."""
    return np.exp(_refined(cost, np.log(TAUS)))


def _best(
    gas: Floats, heat: Floats, transfers: Floats, weights: Floats, band: Bools | None
) -> tuple[Floats, Floats]:
    crossed, squared = (gas * heat * weights) @ transfers.T, (heat**2 * weights) @ (transfers**2).T
    if band is None:
        factor = ratio(crossed, squared)
    else:
        factor = ratio((gas * band).sum(-1, keepdims=True), (heat * band) @ transfers.T)
    cost = np.where(factor > 0, factor**2 * squared - 2 * factor * crossed, np.inf)
    best = np.argmin(cost, axis=-1)[..., None]
    return refined_tau(cost), np.take_along_axis(factor, best, axis=-1)[..., 0]


def _refined(cost: Floats, grid: Floats) -> Floats:
    """The place of the minimum on an even grid, from a parabola through it and its neighbours."""
    best = np.argmin(np.fmin(cost, np.inf), axis=-1)  # fmin passes over NaN
    inner = np.clip(best, 1, len(grid) - 2)
    near = np.take_along_axis(cost, inner[..., None] + [-1, 0, 1], axis=-1)
    left, middle, right = np.moveaxis(np.where(np.isfinite(near), near, np.nan), -1, 0)
    step = np.where(best == inner, np.nan_to_num(ratio(left - right, 2 * (left - 2 * middle + right))), 0)
    return grid[best] + step * (grid[1] - grid[0])


def _binned(frequency: Floats, width: Floats | None, tau: Floats, form: Form, shift: Floats) -> Floats:
    transfer = first_order(frequency, tau, form, shift)
    if width is None or form in ("horst", "amplitude"):
        return transfer
    return transfer * np.sinc(width * (shift if form == "general" else tau))


@functools.lru_cache(maxsize=4)
def _shifted_transfers(bins: Bins) -> Floats:
    taus = TAUS[:, None, None]
    return _binned(bins.frequency, bins.width, taus, "general", taus * _SHIFTS[:, None])
