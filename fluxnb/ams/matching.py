"""Concentrations from the mass-spectrum mode, at the times when fluxes were measured."""

import numpy as np

from fluxnb.arrays import Bools, Floats, valid_mean


def matched(times: Floats, values: Floats, instants: Floats, counted: Bools, max_gap: float) -> Floats:
    """Each period's mean of a series, over the instants at which its flux was measured.

    The series is linear between samples at most `max_gap` apart. Beside a longer gap a sample stands for
    half of `max_gap`. A period of which less than half is covered gets NaN.

    Parameters
    ----------
    times : rising, in the units of `instants` and `max_gap`.
    values : (column, sample), with NaN for gaps.
    instants, counted : (period, instant): times spread over each period, and which of them count.

    Returns
    -------
    (column, period)
    """
    means = np.full((len(values), len(instants)), np.nan)
    for mean, series in zip(means, values, strict=True):
        known = np.isfinite(series)
        if not known.any():
            continue
        at, series = times[known], series[known]
        following = np.searchsorted(at, instants)
        before, after = np.maximum(following - 1, 0), np.minimum(following, len(at) - 1)
        nearest = np.where(instants - at[before] <= at[after] - instants, before, after)
        bridged = at[after] - at[before] <= max_gap
        estimate = np.where(bridged, np.interp(instants, at, series), series[nearest])
        covered = counted & (np.abs(instants - at[nearest]) <= max_gap / 2)
        enough = 2 * covered.sum(-1) >= counted.sum(-1)
        mean[:] = np.where(enough, valid_mean(np.where(covered, estimate, np.nan)), np.nan)
    return means
