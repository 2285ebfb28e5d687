"""The Kansas spectra and cospectra (Kaimal et al. 1972), as functions of n = f z/U.

Each is f·S/variance or f·Co/covariance, and integrates over ln n to about 1.
"""

import numpy as np
from numpy.typing import ArrayLike

from fluxnb.arrays import Floats


def scalar_cospectrum(n: Floats, zeta: ArrayLike) -> Floats:
    """The cospectrum of w with a scalar, as in Wintjen et al. (2019), Eqs. A1 and A2."""
    stability = np.maximum(zeta, 0)
    a = 0.284 * (1 + 6.4 * stability) ** 0.75
    stable = n / (a + 2.34 * a**-1.1 * n**2.1)
    unstable = np.where(n < 0.54, 12.92 * n / (1 + 26.7 * n) ** 1.375, 4.378 * n / (1 + 3.8 * n) ** 2.4)
    return np.where(np.asarray(zeta) > 0, stable, unstable)


def momentum_cospectrum(n: Floats, zeta: ArrayLike) -> Floats:
    """The cospectrum of w with u, in the form of Moncrieff et al. (1997)."""
    a = 0.124 * (1 + 7.9 * np.maximum(zeta, 0)) ** 0.75
    stable = n / (a + 2.34 * a**-1.1 * n**2.1)
    unstable = np.where(n < 0.24, 20.78 * n / (1 + 31 * n) ** 1.575, 12.66 * n / (1 + 9.6 * n) ** 2.4)
    return np.where(np.asarray(zeta) > 0, stable, unstable)


def spectrum(n: Floats, peak: float) -> Floats:
    """A spectrum that peaks at n = `peak` and falls as f^(−5/3)."""
    scaled = 1.5 * n / peak
    return 2 / 3 * scaled / (1 + scaled) ** (5 / 3)
