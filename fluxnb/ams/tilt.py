"""FPEAK: a tilt between two logarithmic barriers, which picks one of the rotations that fit equally well.

The objective is J = L + w_G B_G + w_F B_F, with w_G = L₀ 1000^(φ − 1) and w_F = L₀ 1000^(−φ − 1).
"""

from collections import deque
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from fluxnb.ams.fit import MAX_ITERATIONS, WINDOW, Problem, balanced, polish
from fluxnb.arrays import Floats

STEP = 0.1

_TOLERANCE = 1e-8
_MEMORY = 8
_HALVINGS = 12
_BETTER_BASIN = 1e-3
_TINY = 1e-100


@dataclass(frozen=True)
class Solution:
    g: Floats
    f: Floats
    loss: float
    converged: bool


def peakedness(rows: Floats) -> float:
    """ln(mean) − mean(ln), averaged over the rows: 0 if they are flat, large if they come near zero."""
    return float(np.log(rows.mean(-1)).mean() - np.log(rows).mean())


def walk(
    problem: Problem, g: Floats, f: Floats, best: float, fpeaks: Iterable[float]
) -> dict[float, Solution]:
    """Solve FPEAK 0 from the best start, whose loss is `best`, and go outward in steps of at most 0.1."""
    wanted = set(fpeaks)
    steps = range(int(np.ceil(min(wanted) / STEP)), int(np.floor(max(wanted) / STEP)) + 1)
    between = range(min(steps.start, 0), max(steps.stop, 1))
    path = sorted(wanted | {round(step * STEP, 6) for step in between}, key=abs)
    while True:
        solutions: dict[float, Solution] = {}
        for fpeak in path:
            inner = [solved for at, solved in solutions.items() if at * fpeak >= 0]
            start = (inner[-1].g, inner[-1].f) if inner else (g, f)
            solutions[fpeak] = found = solve(problem, *start, best, fpeak)
            if found.loss < best - _BETTER_BASIN * max(best, 1):
                g, f, best = polish(problem, found.g, found.f)
                break
        else:
            return solutions


def solve(problem: Problem, g: Floats, f: Floats, best: float, fpeak: float) -> Solution:
    """The minimum of J nearest to G and F."""
    # Data without noise have no loss to scale the barriers by.
    barriers = max(best, 1) * 1000 ** (fpeak - 1), max(best, 1) * 1000 ** (-fpeak - 1)

    def judged(g: Floats, f: Floats) -> tuple[float, float, Floats]:
        loss, weights = problem.judge(g, f)
        return float(loss) + _penalty(g, f, barriers), float(loss), weights

    g, f = balanced(g, f)
    objective, loss, weights = judged(g, f)
    history, accelerator = deque([objective], WINDOW + 1), _Anderson()
    for _ in range(MAX_ITERATIONS):
        plain = balanced(*_rotated(*problem.improve(g, f, weights, barriers), barriers))
        g, f = accelerator.propose((g, f), plain)
        objective, loss, weights = judged(g, f)
        if not objective < history[-1]:
            g, f = plain
            objective, loss, weights = judged(g, f)
        history.append(objective)
        if len(history) > WINDOW and history[0] - objective < _TOLERANCE * max(objective, 1):
            return Solution(g, f, loss, True)
    return Solution(g, f, loss, False)


def _penalty(g: Floats, f: Floats, barriers: tuple[float, float]) -> float:
    return barriers[0] * peakedness(g) + barriers[1] * peakedness(f)


def _rotated(g: Floats, f: Floats, barriers: tuple[float, float]) -> tuple[Floats, Floats]:
    """A Newton step along the rotations G(I + E), (I + E)⁻¹F, which leave the fit as it is."""
    factors = len(g)
    if factors == 1:
        return g, f
    eye, (w_g, w_f) = np.eye(factors), barriers
    # Both are (denominator, numerator, element).
    u, v = (
        rows[None] / rows[:, None] - (rows.mean(-1)[None] / rows.mean(-1)[:, None])[..., None]
        for rows in (g, f)
    )
    gradient = w_f * v.mean(-1) - w_g * u.mean(-1).T
    hessian = np.einsum("lkK,lL->klKL", w_g * (u @ u.mT) / g.shape[1], eye)
    hessian += np.einsum("klL,kK->klKL", w_f * (v @ v.mT) / f.shape[1], eye)
    free = np.flatnonzero(1 - eye)
    hessian = hessian.reshape(eye.size, eye.size)[np.ix_(free, free)]
    scale = 1 / np.sqrt(np.maximum(hessian.diagonal(), _TINY))
    step, before = np.zeros(eye.size), _penalty(g, f, barriers)
    try:
        step[free] = -scale * np.linalg.solve(
            scale[:, None] * hessian * scale, scale * gradient.ravel()[free]
        )
        for halvings in range(_HALVINGS + 1):
            turn = eye + step.reshape(eye.shape) / 2**halvings
            g_new, f_new = turn.T @ g, np.linalg.inv(turn) @ f
            if g_new.min() > 0 and f_new.min() > 0 and _penalty(g_new, f_new, barriers) < before:
                return g_new, f_new
    except np.linalg.LinAlgError:
        pass  # two factors are the same, so no rotation tells them apart
    return g, f


class _Anderson:
    """Extrapolates the iteration in ln G and ln F from its last few steps."""

    def __init__(self) -> None:
        self._last: tuple[Floats, Floats] | None = None
        self._images: deque[Floats] = deque(maxlen=_MEMORY)
        self._steps: deque[Floats] = deque(maxlen=_MEMORY)

    def propose(self, before: tuple[Floats, Floats], after: tuple[Floats, Floats]) -> tuple[Floats, Floats]:
        values = np.hstack(after)
        image = np.log(values).ravel()
        step = image - np.log(np.hstack(before)).ravel()
        last, self._last = self._last, (image, step)
        if last is None:
            return after
        self._images.append(image - last[0])
        self._steps.append(step - last[1])
        # Elements near zero jump about in the logarithm, and matter least.
        weight = np.sqrt(values).ravel()
        steps = np.array(self._steps) * weight
        normal = steps @ steps.T
        normal += (1e-10 * normal.trace() + _TINY) * np.eye(len(normal))
        mix = np.linalg.solve(normal, steps @ (step * weight))
        values = values * np.exp(np.clip(-mix @ np.array(self._images), -2, 2)).reshape(values.shape)
        samples = after[0].shape[1]
        return balanced(values[:, :samples], values[:, samples:])
