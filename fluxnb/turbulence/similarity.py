"""Surface-layer scales, and the tests that rest on them."""

import numpy as np

from fluxnb.arrays import Floats, ratio
from fluxnb.constants import EARTH_ROTATION, GRAVITY, VON_KARMAN


def friction_velocity(cov_u_w: Floats, cov_v_w: Floats) -> Floats:
    """u* = (u'w'² + v'w'²)^¼, in m s-1."""
    return np.sqrt(np.hypot(cov_u_w, cov_v_w))


def obukhov_length(ustar: Floats, sonic_temperature: Floats, cov_w_ts: Floats) -> Floats:
    """L = −u*³ Ts/(κ g w'Ts'), in m, negative in unstable air. Ts stands in for the virtual temperature."""
    return ratio(-(ustar**3) * sonic_temperature, VON_KARMAN * GRAVITY * cov_w_ts)


def relative_deviation(value: Floats, reference: Floats) -> Floats:
    """|value − reference|/|reference|, in per cent: the measure of both of Foken and Wichura's (1996) tests."""
    return 100 * np.abs(ratio(value - reference, reference))


def thomas_foken(zeta: Floats, ustar: Floats, latitude: float) -> tuple[Floats, Floats, Floats]:
    """The expected σw/u*, σu/u* and σT/|T*| (Thomas and Foken 2002).

    The near-neutral forms for the wind, with z₊ = 1 m, are used for all ζ above −0.2.
    """
    # The forms diverge at the equator, where the Coriolis parameter vanishes.
    coriolis = 2 * EARTH_ROTATION * np.sin(np.radians(max(abs(latitude), 5.0)))
    rossby = np.log(ratio(coriolis, ustar))
    size = _magnitude(zeta)
    w = np.where(zeta < -0.2, 1.3 * (1 + 2 * size) ** (1 / 3), 0.21 * rossby + 3.1)
    u = np.where(zeta < -0.2, 4.15 * size ** (1 / 8), 0.44 * rossby + 6.3)
    t = np.select(
        [zeta < -1, zeta < -0.0625, zeta < 0.02],
        [size ** (-1 / 3), size**-0.25, 0.5 * size**-0.5],
        1.4 * size**-0.25,
    )
    return w, u, t


def foken_wichura(zeta: Floats, ustar: Floats, latitude: float) -> tuple[Floats, Floats, Floats]:
    """The same from Table 2 of Striednig et al. (2020) in unstable air, and `thomas_foken` in stable air."""
    size = _magnitude(zeta)
    stable_w, stable_u, t = thomas_foken(zeta, ustar, latitude)  # the two agree on temperature
    classes = [zeta < -1, zeta < -0.0625, zeta < 0]
    w = np.select(classes, [2.0 * size ** (1 / 6), 2.0 * size ** (1 / 8), 1.41], stable_w)
    u = np.select(classes, [2.83 * size ** (1 / 6), 2.83 * size ** (1 / 8), 1.99], stable_u)
    return w, u, t


def _magnitude(zeta: Floats) -> Floats:
    return np.maximum(np.abs(zeta), 1e-12)
