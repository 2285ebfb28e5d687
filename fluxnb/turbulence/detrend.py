"""Separating fluctuations from means and trends."""

from dataclasses import dataclass

import numpy as np

from fluxnb.arrays import Bools, Floats, Ints, ratio, valid_mean


@dataclass(frozen=True)
class Fluctuations:
    """Series along the last axis. `values` is 0 in gaps, so that sums of products skip them."""

    values: Floats
    valid: Bools
    count: Ints
    mean: Floats

    @property
    def variance(self) -> Floats:
        return ratio(np.vecdot(self.values, self.values), self.count)

    def row(self, index: int | slice) -> "Fluctuations":
        return Fluctuations(self.values[index], self.valid[index], self.count[index], self.mean[index])


def fluctuations(series: Floats, linear: Bools | bool = False) -> Fluctuations:
    """Remove each row's mean and, where `linear` is true, its least-squares line.

    Both are taken over the valid samples at their true times, so gaps bias neither.
    """
    valid = ~np.isnan(series)
    whole = bool(valid.all())
    count = np.full(series.shape[:-1], series.shape[-1]) if whole else np.count_nonzero(valid, axis=-1)
    values = series if whole else np.where(valid, series, 0.0)
    mean = ratio(values.sum(-1), count)
    values = values - np.nan_to_num(mean)[..., None]
    if not whole:
        values *= valid
    if np.any(linear):
        time = np.arange(series.shape[-1], dtype=float)
        time = (time - np.nan_to_num(ratio(valid @ time, count))[..., None]) * valid
        slope = np.nan_to_num(ratio(np.vecdot(values, time), np.vecdot(time, time)))
        values -= (slope * linear)[..., None] * time
    return Fluctuations(values, valid, count, mean)


def end_to_end_trend(series: Floats, period: float) -> Floats:
    """The change per second from the mean of a period's first tenth to that of its last."""
    part = series.shape[-1] // 10
    change = valid_mean(series[..., -part:]) - valid_mean(series[..., :part])
    return change / (period * (1 - part / series.shape[-1]))
