"""Disjunct sampling: its errors after Lenschow et al. (1994), and thinning a full series to see them."""

import numpy as np
from numpy.typing import ArrayLike

from fluxnb.arrays import Floats, ratio


def systematic_error(interval: ArrayLike, period: float, time_scale: ArrayLike) -> Floats:
    """The share of the flux that is lost by sampling every `interval` for `period` seconds (their Eq. 55).

    (Δ/T) [coth(Δ/2τ) − (Δ/T)(1 − exp(−T/τ))/(2 sinh²(Δ/2τ))]. Striednig et al. (2020) print sin for sinh.
    It includes the loss of the finite period itself, about 2τ/T.
    """
    share, half = np.asarray(interval) / period, ratio(interval, 2 * np.asarray(time_scale))
    finite = -np.expm1(ratio(-period, time_scale))
    return share * (1 / np.tanh(half) - share * finite / (2 * np.sinh(np.minimum(half, 300)) ** 2))


def error_variance_ratio(interval: ArrayLike, period: float, time_scale: ArrayLike) -> Floats:
    """The flux's error variance over the variance of w'c': (Δ/T) coth(Δ/2τ) (their Eq. 58)."""
    return np.asarray(interval) / period / np.tanh(ratio(interval, 2 * np.asarray(time_scale)))


def thinned_covariances(w: Floats, scalar: Floats, step: int) -> Floats:
    """The covariance from every `step`-th sample, about its own means, for each of the `step` starts."""
    pairs = np.pad(np.stack([w, scalar]), [(0, 0), (0, -len(w) % step)], constant_values=np.nan)
    valid = np.isfinite(pairs).all(0).reshape(-1, step)
    x, y = np.where(valid, pairs.reshape(2, -1, step), 0.0)
    count = np.where(valid.sum(0) > 1, valid.sum(0), 0)
    return ratio((x * y).sum(0), count) - ratio(x.sum(0) * y.sum(0), count**2)
