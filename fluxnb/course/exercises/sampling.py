"""Lessons 7 to 9: noise, disjunct sampling and slow sensors."""

import numpy as np

from fluxnb.arrays import Floats
from fluxnb.course.exercises.series import block_covariance, covariance, pairs, wind_and_gas
from fluxnb.course.judging import Choice, Function, Value


def _unsteadiness(w: Floats, c: Floats) -> float:
    return block_covariance(w, c, 6) / covariance(w, c) - 1


def _difference(c: Floats, up: np.ndarray) -> float:
    return float(c[up].mean() - c[~up].mean())


EXERCISES: dict[str, Value | Choice] = {
    "7.1": Function(
        lambda lods: np.sqrt(np.sum(lods**2)) / len(lods),
        "With equal limits this is one limit over √N.",
        "Independent errors add as squares. Take the root of that sum, and divide by the number of periods.",
        {
            "That is the limit of a typical single period. Errors partly cancel in a mean.": np.mean,
            "That is the limit of the sum. Divide by N for the mean.": lambda lods: np.sqrt(np.sum(lods**2)),
            "N belongs outside the root.": lambda lods: np.sqrt(np.mean(lods**2)),
            "That holds for equal limits only. Square them before you add.": lambda lods: (
                np.mean(lods) / np.sqrt(len(lods))
            ),
        },
        cases=lambda: [(np.array([0.2, 0.5, 0.3, 1.4, 0.6]),), (np.linspace(1, 9, 30),)],
    ),
    "7.2": Value(
        lambda: (0.6 / 0.05) ** 2,
        "That is three days, and the mean says nothing about any one half-hour in them.",
        "Set LOD/√N equal to the flux, and solve for N.",
        {
            "The limit falls with the square root of N, not with N.": lambda: 0.6 / 0.05,
            "You took a root where a square is needed.": lambda: (0.6 / 0.05) ** 0.5,
            "The detection limit includes the factor 3 already.": lambda: (3 * 0.6 / 0.05) ** 2,
        },
    ),
    "7.3": Function(
        lambda w, c: 100 * abs(_unsteadiness(w, c)),
        "The flux is in the denominator, so a flux near zero fails even in steady air.",
        "Average the covariances of six pieces, each about its own means, and compare with that of the whole.",
        {
            "Give it in per cent.": lambda w, c: abs(_unsteadiness(w, c)),
            "Take the absolute value of the whole ratio.": lambda w, c: -100 * abs(_unsteadiness(w, c)),
            "Divide by the whole period's covariance, not by that of the pieces.": lambda w, c: (
                100 * abs(covariance(w, c) / block_covariance(w, c, 6) - 1)
            ),
        },
        cases=pairs,
    ),
    "7.4": Choice(
        "a",
        {
            "a": "Keeping only what exceeds the limit keeps the periods whose error happened to be large.",
            "b": "Which periods pass the limit: those whose error adds to the flux, or those where it takes away?",
            "c": "The zeros stand for fluxes that were not zero, and the rest are those with the largest errors.",
        },
    ),
    "8.1": Function(
        lambda w, c, step: covariance(w[::step], c[::step]),
        "Each pair is still simultaneous, so nothing is filtered out.",
        "`x[::step]` takes every step-th sample. Thin both series alike, then take their covariance.",
        {
            "That uses every sample.": lambda w, c, step: covariance(w, c),
            "Averaging over the interval makes a slow sensor, which loses flux. Pick single samples.": lambda w, c, step: (
                covariance(*(x.reshape(-1, step).mean(1) for x in (w, c)))
            ),
            "`x[:step]` takes the first samples. `x[::step]` takes every step-th.": lambda w, c, step: (
                covariance(w[:step], c[:step])
            ),
        },
        cases=lambda: [(*wind_and_gas(2), 10), (*wind_and_gas(3), 6)],
    ),
    "8.2": Value(
        lambda: 100 * np.sqrt((1 + 1 / 0.4**2) / 60),
        "One half-hour is poor, but the mean of a day's 48 is good to 5 %.",
        "Count the samples in 1800 s, and put that N and r into the formula. Give per cent.",
        {
            "Give it in per cent.": lambda: np.sqrt((1 + 1 / 0.4**2) / 60),
            "1/√N is only part of it: the weaker the correlation, the more samples are needed.": lambda: (
                100 / np.sqrt(60)
            ),
            "N is the number of samples, not the interval between them.": lambda: (
                100 * np.sqrt((1 + 1 / 0.4**2) / 30)
            ),
        },
    ),
    "8.3": Choice(
        "a",
        {
            "a": "Short, rare samples add scatter, which averages away. A long average loses flux in every period.",
            "b": "Less noise is welcome, but what does a 10 s mean do to an eddy that passes in 2 s?",
            "c": "They give equally many numbers. Do those numbers hold the same eddies?",
        },
    ),
    "9.1": Function(
        lambda w, c, beta: beta * w.std() * _difference(c, w > w.mean()),
        "The analyser only has to tell two mean concentrations apart.",
        "Split c by the sign of w', take the difference of the two means, and multiply by β and σw.",
        {
            "Updraughts less downdraughts, in that order.": lambda w, c, beta: (
                -beta * w.std() * _difference(c, w > w.mean())
            ),
            "σw is the standard deviation, not the variance.": lambda w, c, beta: (
                beta * w.var() * _difference(c, w > w.mean())
            ),
            "Split by w', not by w: remove the mean first.": lambda w, c, beta: (
                beta * w.std() * _difference(c, w > 0)
            ),
            "β is missing.": lambda w, c, beta: w.std() * _difference(c, w > w.mean()),
        },
        tolerance=0.002,
        cases=lambda: [(*wind_and_gas(2), 0.59), (*wind_and_gas(3), 0.63)],
    ),
    "9.2": Value(
        lambda: 1.5 / (0.4 * 2.4 / 3),
        "The sensor is several times slower than the eddies. Ten times higher up it would not be.",
        "Work out τa = κz/U first, then divide the response time by it.",
        {
            "That is τa itself, in seconds. Compare the response time with it.": lambda: 0.4 * 2.4 / 3,
            "The ratio is upside down.": lambda: 0.4 * 2.4 / 3 / 1.5,
            "Von Kármán's constant, 0.4, is missing.": lambda: 1.5 / (2.4 / 3),
        },
    ),
    "9.3": Choice(
        "c",
        {
            "a": "That table was fitted to another site's eddies. What could you measure at your own?",
            "b": "Look at the plain VEA in the widget. Does it lose less than the ordinary covariance?",
            "c": "The sonic temperature is a fast scalar that every site has, provided the heat flux is clear.",
        },
    ),
}
