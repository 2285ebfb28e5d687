"""Fluxes from mean profiles (Allouche et al. 2024, Sects. 2.7 and 2.8). Heights are above the displacement."""

import numpy as np

from fluxnb.arrays import Floats
from fluxnb.constants import GRAVITY, VON_KARMAN

CRITICAL_RICHARDSON = 0.2

_A22_ALPHA = 0.35


def profile_gradient(heights: Floats, means: Floats, height: float) -> Floats:
    """∂/∂z at `height`, from a polynomial in ln z through each period's `means`, (period, level).

    Two levels give a line, three or four a parabola, more a cubic. With fewer than two it is NaN.
    """
    gradient = np.full(len(means), np.nan)
    known = np.isfinite(means)
    for levels in np.unique(known, axis=0):
        if (count := len(np.unique(heights[levels]))) >= 2:
            periods = (known == levels).all(1)
            degree = 1 if count == 2 else 2 if count < 5 else 3
            fit = np.polynomial.polynomial.polyfit(
                np.log(heights[levels] / height), means[periods][:, levels].T, degree
            )
            gradient[periods] = fit[1] / height
    return gradient


def richardson_number(shear: Floats, lapse: Floats, temperature: Floats) -> Floats:
    return GRAVITY / temperature * lapse / _positive(shear) ** 2


def a22_momentum(sigma_w: Floats, wind_speed: Floats, shear: Floats) -> Floats:
    """u'w' = −σw L ∂u/∂z, with L the harmonic sum of a turbulent and a bulk shear length (Eqs. 8 and 9)."""
    shear = _positive(shear)
    length = 1 / (shear / ((1 - _A22_ALPHA) * sigma_w) + shear / (_A22_ALPHA * wind_speed))
    return -sigma_w * length * shear


def a22_heat(sigma_w: Floats, sigma_t: Floats, lapse: Floats, temperature: Floats) -> Floats:
    """w'T' = −σw L ∂θ/∂z, with L the harmonic sum of the Ellison and buoyancy lengths (Eqs. 8, 10 and 11)."""
    lapse = _positive(lapse)
    buoyancy_frequency = np.sqrt(GRAVITY / temperature * lapse)
    length = 1 / (
        lapse / (_A22_ALPHA * _positive(sigma_t)) + buoyancy_frequency / ((1 - _A22_ALPHA) * sigma_w)
    )
    return -sigma_w * length * lapse


def most_fluxes(shear: Floats, lapse: Floats, temperature: Floats, height: float) -> tuple[Floats, Floats]:
    """u'w' and w'T' from the gradients alone (Eq. 12); NaN from the critical Richardson number up.

    The Businger–Dyer functions are Dyer's (1974), which go with κ = 0.4: 1 + 5ζ for both in stable air,
    and (1 − 16ζ)^−¼ and its square in unstable air.
    """
    richardson = richardson_number(shear, lapse, temperature)
    of_momentum = np.where(
        richardson < 0, (1 - 16 * np.minimum(richardson, 0)) ** -0.25, 1 / _positive(1 - 5 * richardson)
    )
    of_heat = np.where(richardson < 0, of_momentum**2, of_momentum)
    ustar = VON_KARMAN * height * shear / of_momentum
    return -(ustar**2), -ustar * VON_KARMAN * height * lapse / of_heat


def _positive(values: Floats) -> Floats:
    return np.where(np.asarray(values) > 0, values, np.nan)
