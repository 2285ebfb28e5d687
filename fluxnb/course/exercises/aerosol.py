"""Lessons 10 and 11: particles and the aerosol mass spectrometer."""

import numpy as np

from fluxnb.arrays import Floats
from fluxnb.course.judging import Choice, Function, Value

_DAMPING = 2 * np.pi * 0.085 * 4 / 10 * 0.8


def _fits() -> list[tuple[Floats, ...]]:
    rng = np.random.default_rng(0)
    series, spectra, errors = rng.uniform(1, 3, (8, 2)), rng.random((2, 5)), rng.uniform(0.05, 0.4, (8, 5))
    return [(rng.normal(series @ spectra, errors), errors, series, spectra)]


def _mixtures() -> list[tuple[Floats, Floats]]:
    spectra = np.array([[0.08, 0.01, 0.07], [0.07, 0.06, 0.01], [0.04, 0.17, 0.004]])
    return [(spectra, np.array([30.0, 5.0, -8.0]) @ spectra)]


EXERCISES: dict[str, Value | Choice] = {
    "10.1": Value(
        lambda: 10 * 600 / 3000,
        "Such small velocities are typical, and make deposition hard to measure.",
        "Divide the flux by the concentration, which gives cm/s, and mind the sign.",
        {
            "A deposition velocity is positive downward, unlike a flux.": lambda: -10 * 600 / 3000,
            "That is in cm/s.": lambda: 600 / 3000,
        },
    ),
    "10.2": Function(
        lambda sigma_w, c, flow, duration: sigma_w * c / np.sqrt(c * flow * duration),
        "Relative to the concentration, it depends only on how many particles were counted.",
        "The number counted is concentration × flow × duration. The error is σw·c over its root.",
        {
            "That is the velocity's error. Multiply it by the concentration.": lambda sigma_w, c, flow, duration: (
                sigma_w / np.sqrt(c * flow * duration)
            ),
            "Counting errors fall with the root of the number.": lambda sigma_w, c, flow, duration: (
                sigma_w / (flow * duration)
            ),
            "Count the particles of the whole period, not of one second.": lambda sigma_w, c, flow, duration: (
                sigma_w * c / np.sqrt(c * flow)
            ),
        },
        cases=lambda: [(45.0, 8000.0, 1.7, 1800.0), (30.0, 20.0, 0.2, 900.0)],
    ),
    "10.3": Value(
        lambda: 1 / (1 + _DAMPING ** (7 / 8)),
        "The same counter would keep 96 % at 60 m.",
        "First the peak frequency, 0.085 U/z; then Horst's formula with the exponent 7/8.",
        {
            "That is the share lost. α is the share kept.": lambda: 1 - 1 / (1 + _DAMPING ** (7 / 8)),
            "That is the correction factor, 1/α.": lambda: 1 + _DAMPING ** (7 / 8),
            "The exponent 1 is for stable air.": lambda: 1 / (1 + _DAMPING),
            "0.085 is a scaled frequency. Multiply it by U/z to get Hz.": lambda: (
                1 / (1 + (_DAMPING * 10 / 4) ** (7 / 8))
            ),
        },
        tolerance=0.01,
    ),
    "11.1": Function(
        lambda x, errors, g, f: np.sum(((x - g @ f) / errors) ** 2),
        "A fit that leaves only noise has about 1 for each value.",
        "The model is `series @ spectra`. Divide each residual by its error, square, and sum.",
        {
            "Divide each residual by its error, or the strong peaks decide everything.": lambda x, errors, g, f: (
                np.sum((x - g @ f) ** 2)
            ),
            "The error is squared too.": lambda x, errors, g, f: np.sum((x - g @ f) ** 2 / errors),
            "Q is the sum, not the mean.": lambda x, errors, g, f: np.mean(((x - g @ f) / errors) ** 2),
        },
        cases=_fits,
    ),
    "11.2": Function(
        lambda spectra, fluxes: np.linalg.solve(spectra.T, fluxes),
        "The more alike the spectra are at these m/z, the more this step magnifies errors.",
        "There is one equation for each m/z. `np.linalg.solve(a, b)` needs a row of `a` for each equation.",
        {
            "The rows of `spectra` are factors, but each equation is one m/z. Transpose it.": np.linalg.solve,
            "That mixes the fluxes again. You need the inverse: solve the equations.": lambda spectra, fluxes: (
                spectra @ fluxes
            ),
            "No m/z belongs to one factor alone, so the equations must be solved together.": lambda spectra, fluxes: (
                fluxes / np.diag(spectra)
            ),
        },
        cases=_mixtures,
    ),
    "11.3": Choice(
        "c",
        {
            "a": "Q is lowest at 0 by construction, since FPEAK pulls away from the best fit. Does that make it true?",
            "b": "Choosing a solution by the result that you hope for makes the result worthless.",
            "c": "The fit cannot tell these solutions apart, so their spread is part of the uncertainty.",
        },
    ),
}
