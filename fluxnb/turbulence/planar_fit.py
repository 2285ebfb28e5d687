"""The planar fit (Wilczak et al. 2001) and its directional form (Striednig et al. 2020, Sect. 2.3.1)."""

from dataclasses import dataclass

import numpy as np

from fluxnb.arrays import Floats, Ints

DIRECTIONS = np.arange(360.0)


@dataclass(frozen=True)
class PlanarFit:
    """Planes w = offset + slopes · (u, v), one for each degree of wind direction."""

    offset: float
    slopes: Floats  # (direction, 2)
    resampled: Floats  # (draw, direction, 2): the slopes of each bootstrap sample
    half_width: Floats  # degrees, after widening
    periods: Ints


def fit_planes(
    mean_wind: Floats,
    direction: Floats,
    *,
    half_width: float = 180.0,
    min_periods: int = 20,
    offset: float | None = None,
    draws: int = 200,
    seed: int = 0,
) -> PlanarFit:
    """Fit a plane to the periods' mean winds, (period, 3), around each wind direction.

    A half-width of 180° gives the ordinary planar fit. A sector with fewer than `min_periods` is widened
    in whole degrees until it has them. The offset of w belongs to the instrument, so all sectors share
    one: within a narrow sector it could hardly be told from the pitch. It is fitted unless given.
    """
    distance = np.abs((direction - DIRECTIONS[:, None] + 180) % 360 - 180)
    needed = np.ceil(np.sort(distance, axis=1)[:, min(min_periods, len(direction)) - 1])
    widths = np.maximum(half_width, needed)
    member = (distance <= widths[:, None]).astype(float)

    rng = np.random.default_rng(seed)
    count = len(direction)
    weights = np.vstack([np.ones(count), rng.multinomial(count, np.full(count, 1 / count), draws)])
    u, v, w = mean_wind.T
    uu, uv, vv, uw, vw, su, sv, sw, n = (
        (weights * term) @ member.T for term in (u * u, u * v, v * v, u * w, v * w, u, v, w, np.ones(count))
    )
    inverse = np.linalg.pinv(np.stack([uu, uv, uv, vv], -1).reshape(*uu.shape, 2, 2), hermitian=True)
    of_w = (inverse @ np.stack([uw, vw], -1)[..., None])[..., 0]
    of_one = (inverse @ np.stack([su, sv], -1)[..., None])[..., 0]
    if offset is None:
        # Least squares for the shared offset, from what the planes leave of w and of a constant.
        sums = np.stack([su, sv], -1)
        share = (member @ (1 / member.sum(0))) / member.sum(
            1
        )  # a widened sector repeats its neighbours' periods
        left_w, left_one = (
            (total - np.vecdot(sums, fit)) @ share for total, fit in ((sw, of_w), (n, of_one))
        )
        offsets = left_w / np.maximum(left_one, 1e-9)
    else:
        offsets = np.full(len(weights), offset)
    slopes = of_w - offsets[:, None, None] * of_one
    return PlanarFit(float(offsets[0]), slopes[0], slopes[1:], widths, member.sum(1).astype(int))


def tilt_angles(slopes: Floats) -> tuple[Floats, Floats]:
    """Wilczak's pitch α (about y) and roll β (about x) of a plane, in degrees."""
    b1, b2 = slopes[..., 0], slopes[..., 1]
    return np.degrees(np.arctan2(-b1, np.hypot(1, b2))), np.degrees(np.arctan(b2))
