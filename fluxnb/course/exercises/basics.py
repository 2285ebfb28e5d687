"""Lessons 1 to 4: covariance, spikes, rotation, lag and spectra."""

import numpy as np

from fluxnb.arrays import Floats
from fluxnb.course.exercises.series import block_covariance, covariance, pairs, product, wind_and_gas
from fluxnb.course.judging import Choice, Function, Value

_TUBE_LITRES = 1000 * np.pi * 0.002**2 * 30  # 30 m long, with a bore of 4 mm


def _spiky() -> list[tuple[Floats, float]]:
    values = np.random.default_rng(0).normal(400, 1, 600)
    values[::40] += np.resize([9.0, -9.0, 300.0], 15)
    return [(values, 6.0), (values, 2.0)]


def _distance(x: Floats) -> Floats:
    return np.abs(x - np.median(x))


def _winds() -> list[tuple[Floats, ...]]:
    gusts = np.random.default_rng(0).normal(0, 0.8, (3, 500))
    return [tuple(gusts + np.array(mean)[:, None]) for mean in ([2, 2.5, 0.4], [-3, 1, -1.2])]


def _pitch(u: Floats, v: Floats, w: Floats) -> float:
    return float(np.arctan2(w.mean(), np.hypot(u.mean(), v.mean())))


def _cospectra() -> list[tuple[Floats, Floats, float]]:
    f = np.arange(1, 2001) / 400
    return [(f, size / (1 + 20 * f) ** (7 / 3), limit) for size, limit in ((3, 0.1012), (-2, 0.0212))]


EXERCISES: dict[str, Value | Choice] = {
    "1.1": Function(
        covariance,
        "Every flux in this course starts from these few operations.",
        "Take each series' own mean from it, multiply the two, and average.",
        {
            "That is the mean of w·c, which the mean wind dominates. Remove the means first.": lambda w, c: (
                np.mean(w * c)
            ),
            "You summed the products. A covariance is their mean.": lambda w, c: product(w, c).sum(),
            "That is the correlation, which has no units. Do not divide by the standard deviations.": lambda w, c: (
                np.corrcoef(w, c)[0, 1]
            ),
            "`np.cov` gives a matrix. The covariance is its element [0, 1].": np.cov,
        },
        cases=pairs,
    ),
    "1.2": Value(
        lambda: 1.2 * 1005 * 0.15,
        "As a rule of thumb, 0.1 K m/s is 120 W/m².",
        "Multiply the covariance by the heat that one cubic metre of air takes up per kelvin.",
        {
            "The heat capacity is per kilogram, so the density is needed too.": lambda: 1005 * 0.15,
            "That is in kg K m⁻² s⁻¹. The heat capacity turns it into watts.": lambda: 1.2 * 0.15,
        },
    ),
    "1.3": Function(
        lambda w, c: product(w, c)[w > w.mean()].sum() / product(w, c).sum(),
        "In the simulator's Gaussian air it is near one half. Real convective updraughts are narrow, and carry more.",
        "Sum w'c' over the samples with w' > 0, and divide by the sum over all samples.",
        {
            "That is the share of the time. Weight each sample by its w'c'.": lambda w, c: np.mean(
                w > w.mean()
            ),
            "An updraught has w' > 0, not w > 0: remove the mean before you select.": lambda w, c: (
                product(w, c)[w > 0].sum() / product(w, c).sum()
            ),
            "Divide sums, not means: there are fewer updraughts than samples.": lambda w, c: (
                product(w, c)[w > w.mean()].mean() / covariance(w, c)
            ),
        },
        tolerance=0.005,
        cases=pairs,
    ),
    "1.4": Choice(
        "b",
        {
            "a": "Air that rises has just been near the ground. Is the ground warmer or colder than the air at night?",
            "b": "Rising air is cold and rich in CO₂, so heat goes down while CO₂ goes up.",
            "c": "Without light there is no photosynthesis, but soil and plants still respire.",
        },
    ),
    "2.1": Function(
        lambda x, limit: _distance(x) > limit * 1.4826 * np.median(_distance(x)),
        "The median hardly notices the spikes that it is meant to find.",
        "Return True where |x − median| exceeds `limit` times 1.4826 times the median of that distance.",
        {
            "The largest spikes inflate the standard deviation and hide the smaller ones. Use medians.": lambda x, limit: (
                np.abs(x - x.mean()) > limit * x.std()
            ),
            "You find only the upward spikes. Take the absolute distance.": lambda x, limit: (
                x - np.median(x) > limit * 1.4826 * np.median(_distance(x))
            ),
            "Multiply the median distance by 1.4826, to make it a standard deviation.": lambda x, limit: (
                _distance(x) > limit * np.median(_distance(x))
            ),
            "That marks the good samples. Return True for the spikes.": lambda x, limit: (
                _distance(x) <= limit * 1.4826 * np.median(_distance(x))
            ),
        },
        cases=_spiky,
    ),
    "2.2": Function(
        lambda u, v, w: np.degrees(_pitch(u, v, w)),
        "A leaning sonic sees this angle change sign when the wind turns round.",
        "Average u, v and w first. The angle lies between the mean w and the horizontal speed of those means.",
        {
            "That is in radians. `np.degrees` converts it.": _pitch,
            "The wind does not blow along u. Use the whole horizontal speed, from u and v.": lambda u, v, w: (
                np.degrees(np.arctan2(w.mean(), u.mean()))
            ),
            "Average the components, then take the speed. The mean of the speeds is larger.": lambda u, v, w: (
                np.degrees(np.arctan2(w.mean(), np.hypot(u, v).mean()))
            ),
        },
        tolerance=0.005,
        cases=_winds,
    ),
    "2.3": Choice(
        "c",
        {
            "a": "A single spike lasts one sample. What else in the record lasts only one sample?",
            "b": "A wider limit still cuts off the largest events. Are they faults at all?",
            "c": "A spike test cannot tell a fault from a rare real event, and these events carry flux.",
        },
    ),
    "3.1": Value(
        lambda: _TUBE_LITRES / 9 * 60,
        "Expect a little more in the field, from filters, the cell and the analyser's own delay.",
        "Divide the tube's volume by the flow, in matching units. A cubic metre is 1000 litres.",
        {
            "4 mm is the diameter. The cross-section needs the radius.": lambda: 4 * _TUBE_LITRES / 9 * 60,
            "That is in minutes.": lambda: _TUBE_LITRES / 9,
        },
    ),
    "3.2": Function(
        lambda w, c, shift: covariance(w[: len(w) - shift], c[shift:]),
        "A loop over `shift` now gives the whole covariance function.",
        "Pair w[i] with c[i + shift]. Beware that `w[:-shift]` is empty when shift is 0; `w[: len(w) - shift]` is not.",
        {
            "You shifted the wrong way. The gas is late, so w[i] belongs with c[i + shift].": lambda w, c, shift: (
                covariance(w[shift:], c[: len(c) - shift])
            ),
            "That is the covariance with no shift at all.": lambda w, c, shift: covariance(w, c),
        },
        cases=lambda: [(*wind_and_gas(2), 1), (*wind_and_gas(3), 0), (*wind_and_gas(4), 3)],
    ),
    "4.1": Value(
        lambda: 30 / (0.085 * 2.5),
        "Half an hour holds only about a dozen such eddies, which is why fluxes from tall towers scatter.",
        "Solve n = f (z − d)/U for f, and take 1/f.",
        {
            "That is the frequency in Hz. The exercise asks for its period.": lambda: 0.085 * 2.5 / 30,
            "Eddies scale with the height above the displacement plane, z − d.": lambda: 50 / (0.085 * 2.5),
        },
    ),
    "4.2": Function(
        lambda f, co, limit: co[f > limit].sum() / co.sum(),
        "This is one point of the ogive.",
        "Sum `co` where f is above the limit, and divide by the sum of all of it.",
        {
            "That is the share below the limit.": lambda f, co, limit: co[f <= limit].sum() / co.sum(),
            "Divide by the whole covariance, to make it a share.": lambda f, co, limit: co[f > limit].sum(),
            "Weighting by f is only for plots on a logarithmic axis. Sum `co` itself.": lambda f, co, limit: (
                (f * co)[f > limit].sum() / (f * co).sum()
            ),
        },
        cases=_cospectra,
    ),
    "4.3": Function(
        block_covariance,
        "What is missing from it is the covariance of the blocks' means.",
        "`np.array_split(w, blocks)` cuts a series. Take each piece's covariance, then their mean.",
        {
            "That is the whole period's covariance. Remove each block's own means.": lambda w, c, blocks: (
                covariance(w, c)
            ),
            "Average the blocks' covariances; do not add them.": lambda w, c, blocks: (
                blocks * block_covariance(w, c, blocks)
            ),
            "`blocks` is the number of blocks, not their length.": lambda w, c, blocks: block_covariance(
                w, c, len(w) // blocks
            ),
        },
        cases=lambda: [(*wind_and_gas(2), 6), (*wind_and_gas(3), 2)],
    ),
}
