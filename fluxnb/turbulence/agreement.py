"""How well two series agree."""

from typing import NamedTuple

import numpy as np

from fluxnb.arrays import Floats, ratio


class Agreement(NamedTuple):
    periods: int
    bias: float  # the mean difference
    relative_bias: float  # of the means
    precision: float  # 1.96 standard deviations of the difference
    slope: float
    offset: float
    r: float


def agreement(reference: Floats, other: Floats) -> Agreement:
    """`other` against `reference` where both are known, with an ordinary least-squares line."""
    both = np.isfinite(reference) & np.isfinite(other)
    x, y = reference[both], other[both]
    if not len(x):
        return Agreement(0, *[np.nan] * 6)
    dx, dy = x - x.mean(), y - y.mean()
    slope = float(ratio(dx @ dy, dx @ dx))
    return Agreement(
        periods=len(x),
        bias=float(y.mean() - x.mean()),
        relative_bias=float(ratio(y.mean(), x.mean()) - 1),
        precision=float(1.96 * np.sqrt(ratio(np.sum((dy - dx) ** 2), len(x) - 1))),
        slope=slope,
        offset=float(y.mean() - slope * x.mean()),
        r=float(ratio(dx @ dy, np.sqrt((dx @ dx) * (dy @ dy)))),
    )
