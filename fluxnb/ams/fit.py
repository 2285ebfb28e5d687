"""The weighted, robust fit X ≈ GF, and the search for its best basin.

`g` is (factor, sample) and `f` is (factor, variable). Both may have a leading axis of starts.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from fluxnb.arrays import Floats, valid_mean

OUTLIER = 4.0  # the scaled residual beyond which the robust loss grows linearly
MAX_ITERATIONS = 3000
WINDOW = 10  # convergence is judged over this many iterations
FLOOR = 1e-12

_SWEEPS = 4
_BATCH_CELLS = 260_000  # starts run together while their residuals fit the processor's cache
_ROUGH, _FINE = 5e-5, 1e-9  # the share of the loss that a window of iterations must still gain
_BETTER = 2e-4


@dataclass(frozen=True)
class Problem:
    """Data and errors, prescaled so that no sample or variable counts for more by its size alone."""

    x: Floats
    precision: Floats  # 1/σ, and 0 where a value is missing
    weights: Floats
    robust: bool
    sample_scale: Floats
    variable_scale: Floats

    @classmethod
    def of(cls, data: Floats, errors: Floats, robust: bool) -> Self:
        """`data` and `errors` are (sample, variable), with NaN in the same places."""
        size = np.maximum(data, errors)
        variable_scale = valid_mean(size, axis=0)
        sample_scale = valid_mean(size / variable_scale)
        scale = np.outer(sample_scale, variable_scale)
        x, precision = (np.ascontiguousarray(np.nan_to_num(a)) for a in (data / scale, scale / errors))
        return cls(x, precision, precision**2, robust, sample_scale, variable_scale)

    def judge(self, g: Floats, f: Floats) -> tuple[Floats, Floats]:
        """The loss, and the weights of the least-squares problem that touches it from above there."""
        r = g.mT @ f
        r -= self.x
        r *= self.precision
        flat = r.reshape(*r.shape[:-2], -1)
        loss = np.vecdot(flat, flat)
        if not self.robust:
            return loss, self.weights
        np.abs(r, out=r)
        r -= OUTLIER
        np.maximum(r, 0, out=r)
        loss -= np.vecdot(flat, flat)  # r² − (|r| − α)² = 2α|r| − α²
        r *= 1 / OUTLIER
        r += 1
        return loss, np.divide(self.weights, r, out=r)

    def improve(
        self, g: Floats, f: Floats, weights: Floats, barriers: tuple[float, float] = (0.0, 0.0)
    ) -> tuple[Floats, Floats]:
        """New G for this F, and new F for that G."""
        weighted = weights * self.x
        g = _descend(g, f, weights.mT, weighted.mT, barriers[0])
        return g, _descend(f, g, weights, weighted, barriers[1])


def _descend(own: Floats, other: Floats, weights: Floats, weighted: Floats, barrier: float) -> Floats:
    """Coordinate descent on one of the two matrices. Each step is the exact minimum along its factor."""
    factors, length = own.shape[-2:]
    first, second = np.triu_indices(factors)
    place = np.empty((factors, factors), dtype=int)
    place[first, second] = place[second, first] = np.arange(len(first))
    products = (other[..., first, :] * other[..., second, :]) @ weights
    diagonal = np.maximum(products[..., place.diagonal(), :], 1e-30)
    products[..., place.diagonal(), :] = 0
    coupling, target = products[..., place, :], other @ weighted
    mu = barrier / (factors * length)
    if mu:
        target -= mu / (2 * own.mean(-1, keepdims=True))
    own = own.copy()
    for _ in range(_SWEEPS):
        for k in range(factors):
            c = target[..., k, :] - np.einsum("...li,...li->...i", coupling[..., k, :, :], own)
            h = diagonal[..., k, :]
            if mu:
                root = np.sqrt(c * c + 2 * mu * h) + np.abs(c)
                own[..., k, :] = np.where(c < 0, mu / root, root / (2 * h))  # neither form cancels
            else:
                np.maximum(c / h, FLOOR, out=own[..., k, :])
    return own


def balanced(g: Floats, f: Floats) -> tuple[Floats, Floats]:
    """The same product, with each factor's mean contribution 1."""
    mean = g.mean(-1, keepdims=True)
    return g / mean, f * mean


def search(problem: Problem, factors: int, starts: int, seed: int) -> tuple[Floats, Floats, float, Floats]:
    """The best G and F without barriers, their loss, and the loss of every random start.

    The best basin is often a rare one. So each factor of the best starts is in turn drawn afresh while the
    others stay, for as long as that finds a better basin.
    """
    rng, (samples, variables) = np.random.default_rng(seed), problem.x.shape
    # Single precision is enough to rank the basins, and twice as fast.
    single = {name: getattr(problem, name).astype(np.float32) for name in ("x", "precision", "weights")}
    rough = replace(problem, **single)

    def drawn(*shape: int) -> tuple[Floats, Floats]:
        draws = rng.exponential(size=(*shape, samples + variables)).astype(np.float32)
        return draws[..., :samples].copy(), draws[..., samples:] / factors

    g, f, start_losses = _settled(rough, *drawn(starts, factors))
    # Small problems have many basins, and can afford to follow several.
    losses, width = start_losses, int(np.clip(2 * _BATCH_CELLS // (factors * problem.x.size), 1, 6))
    while factors > 1:
        order, best = np.argsort(losses), losses.min()
        distinct = np.diff(losses[order], prepend=-np.inf) > _BETTER * max(best, 1)
        parents = np.repeat(order[distinct][:width], factors)
        g_tried, f_tried, rows = g[parents], f[parents], np.arange(len(parents))
        g_tried[rows, rows % factors], f_tried[rows, rows % factors] = drawn(len(parents))
        g_tried, f_tried, tried = _settled(rough, g_tried, f_tried)
        if not tried.min() < best - _BETTER * max(best, 1):
            break
        g, f, losses = np.vstack([g, g_tried]), np.vstack([f, f_tried]), np.r_[losses, tried]
    first = np.argmin(losses)
    return *polish(problem, g[first].astype(float), f[first].astype(float)), start_losses


def _settled(problem: Problem, g: Floats, f: Floats) -> tuple[Floats, Floats, Floats]:
    losses, together = np.empty(len(g)), max(1, _BATCH_CELLS // problem.x.size)
    for first in range(0, len(g), together):
        batch = slice(first, first + together)
        g[batch], f[batch], losses[batch] = _converge(problem, g[batch], f[batch], _ROUGH)
    return g, f, losses


def polish(problem: Problem, g: Floats, f: Floats) -> tuple[Floats, Floats, float]:
    """The bottom of the basin that G and F lie in, without barriers."""
    g, f, loss = _converge(problem, g[None], f[None], _FINE)
    return g[0], f[0], float(loss[0])


def _converge(problem: Problem, g: Floats, f: Floats, tolerance: float) -> tuple[Floats, Floats, Floats]:
    """Alternate with momentum, which a start loses whenever its loss rises. Starts leave as they settle."""
    loss, weights = problem.judge(g, f)
    g_out, f_out, loss_out = g.copy(), f.copy(), loss.copy()
    running, run = np.arange(len(g)), np.zeros(len(g), g.dtype)
    g_last, f_last, earlier = g, f, loss
    for iteration in range(1, MAX_ITERATIONS + 1):
        g_new, f_new = problem.improve(g, f, weights)
        push = (run / (run + 3))[:, None, None]
        g = np.maximum(g_new + push * (g_new - g_last), FLOOR)
        f = np.maximum(f_new + push * (f_new - f_last), FLOOR)
        g_last, f_last, before = g_new, f_new, loss
        loss, weights = problem.judge(g, f)
        run += 1
        if (rose := loss > before).any():
            g[rose], f[rose], run[rose] = g_new[rose], f_new[rose], 0
            loss[rose], again = problem.judge(g[rose], f[rose])
            if problem.robust:
                weights[rose] = again
        if iteration % WINDOW == 0:
            g_out[running], f_out[running], loss_out[running] = g, f, loss
            going = earlier - loss > tolerance * np.maximum(loss, 1)
            if not going.any():
                break
            running, run, loss = running[going], run[going], loss[going]
            g, f, g_last, f_last = g[going], f[going], g_last[going], f_last[going]
            weights, earlier = weights[going] if problem.robust else weights, loss
    return *balanced(g_out, f_out), loss_out
