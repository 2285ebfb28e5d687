"""Cross-covariance by FFT, for series with gaps. A positive lag means that the scalar is late."""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from fluxnb.arrays import Bools, Complexes, Floats, Ints, ratio
from fluxnb.turbulence.detrend import Fluctuations


@dataclass(frozen=True)
class CrossCovariance:
    """The covariance of w with each scalar at lags from −reach to +reach samples."""

    covariance: Floats  # (scalar, lag)
    pairs: Floats  # the valid pairs behind each value
    reach: int
    transform: Complexes  # of the scalars
    cross_spectrum: Complexes

    def at(self, lags: Ints) -> Floats:
        """The covariance at `lags`, which are the same for all scalars or have a row for each."""
        if lags.ndim == 1:
            return self.covariance[:, lags + self.reach]
        return np.take_along_axis(self.covariance, lags + self.reach, axis=1)


def transform_length(samples: int, reach: int) -> int:
    """A fast FFT length with enough zeros that no lag within `reach` wraps around."""
    return int(2 * fft.next_fast_len(-(-(samples + reach) // 2), real=True))


def cross_covariance(
    w: Fluctuations, scalars: Fluctuations, reach: int, w_transform: Complexes | None = None
) -> CrossCovariance:
    """cov(k) = Σ w'(t) c'(t + k) / n(k), where n(k) counts the pairs in which both are valid."""
    length = transform_length(w.values.shape[-1], reach)
    if w_transform is None:
        w_transform = fft.rfft(w.values, length)
    transform = fft.rfft(scalars.values, length)
    cross_spectrum = transform * w_transform.conj()
    pairs = pair_counts(w.valid, scalars.valid, reach)
    sums = _around_zero(fft.irfft(cross_spectrum, length), reach)
    return CrossCovariance(ratio(sums, pairs), pairs, reach, transform, cross_spectrum)


def pair_counts(first: Bools, second: Bools, reach: int) -> Floats:
    """How many t have `first[t]` and `second[t + k]`, for each row of `second` and each k within ±reach."""
    samples = second.shape[-1]
    distinct, which = distinct_rows(second)
    if first.all() and distinct.all():
        counts = np.maximum(samples - np.abs(np.arange(-reach, reach + 1.0)), 0)[None]
    else:
        length = transform_length(samples, reach)
        product = fft.rfft(distinct.astype(float), length) * fft.rfft(first.astype(float), length).conj()
        counts = np.rint(_around_zero(fft.irfft(product, length), reach))
    return counts[which]


def self_pair_counts(valid: Bools, reach: int) -> Floats:
    """For each row, how many pairs of its valid samples lie k apart, for k within ±reach."""
    distinct, which = distinct_rows(valid)
    return np.vstack([pair_counts(row, row[None], reach) for row in distinct])[which]


def distinct_rows(valid: Bools) -> tuple[Bools, Ints]:
    """The different rows, and which of them each row is. An instrument's species mostly share their gaps."""
    seen: dict[bytes, int] = {}
    which = np.array([seen.setdefault(row.tobytes(), len(seen)) for row in np.packbits(valid, axis=-1)])
    return valid[np.unique(which, return_index=True)[1]], which


def subperiod_steps(w: Fluctuations, parts: int, length: int) -> Complexes:
    """The transform of a series that holds, at each valid sample, the mean w of its sub-period."""
    edges = np.arange(parts + 1) * len(w.values) // parts
    means = np.nan_to_num(ratio(np.add.reduceat(w.values, edges[:-1]), np.add.reduceat(w.valid, edges[:-1])))
    return fft.rfft(np.repeat(means, np.diff(edges)) * w.valid, length)


def subperiod_covariance(steps: Complexes, cross: CrossCovariance) -> Floats:
    """The mean covariance of equal sub-periods, each about its own means (Foken and Wichura 1996).

    It is the whole period's covariance less what the sub-periods' mean winds carry, at the same lags.
    Sub-periods are weighted by their valid pairs. `steps` is from `subperiod_steps`.
    """
    between = _around_zero(fft.irfft(cross.transform * steps.conj()), cross.reach)
    return cross.covariance - ratio(between, cross.pairs)


def lagged_sums(winds: Floats, scalars: Floats, lags: Ints) -> Floats:
    """Σ wind(t) c(t + lag) for each scalar at its own lag: (scalar, wind)."""
    sums = np.empty((len(scalars), len(winds)))
    samples = winds.shape[-1]
    for lag in np.unique(lags):
        early, late = max(0, -lag), max(0, lag)
        sums[lags == lag] = scalars[lags == lag, late : samples - early] @ winds[:, early : samples - late].T
    return sums


def _around_zero(circular: Floats, reach: int) -> Floats:
    return np.concatenate([circular[..., circular.shape[-1] - reach :], circular[..., : reach + 1]], axis=-1)
