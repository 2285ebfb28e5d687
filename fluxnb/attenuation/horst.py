"""Horst's (1997) closed form, and the bands that Oosterwijk et al. (2017) build on it."""

import numpy as np

from fluxnb.arrays import Floats, Values

_UNDAMPED = 0.98  # the share of the signal that a frequency must keep to count as undamped


def peak_frequency(zeta: Values, wind_speed: Values, height: float) -> Floats:
    """Where f·Co peaks, in Hz: n_m is 0.085 in unstable air and 2 − 1.915/(1 + 0.5 ζ) in stable air."""
    return (2 - 1.915 / (1 + 0.5 * np.maximum(zeta, 0))) * wind_speed / height


def horst_attenuation(peak: Values, tau: Values, exponent: Values) -> Floats:
    """α = 1/(1 + (2π f_m τ)^a)."""
    return 1 / (1 + (2 * np.pi * np.asarray(peak) * tau) ** exponent)


def horst_exponent(zeta: Values) -> Floats:
    return np.where(np.asarray(zeta) > 0, 1.0, 7 / 8)


def undamped_limit(tau: float) -> float:
    """The highest frequency that a sensor leaves undamped, in Hz (Oosterwijk et al. 2017, Eq. 6)."""
    return float(np.sqrt(1 / _UNDAMPED - 1) / (2 * np.pi * tau)) if tau else np.inf
