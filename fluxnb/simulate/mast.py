"""Mean profiles that follow Monin–Obukhov similarity, in its integral form (Paulson 1970)."""

import numpy as np

from fluxnb.constants import GRAVITY, HEAT_CAPACITY_DRY_AIR, VON_KARMAN, ZERO_CELSIUS
from fluxnb.simulate.atmosphere import Atmosphere
from fluxnb.simulate.scenario import Scenario


def mast_means(scenario: Scenario, air: Atmosphere) -> dict[str, float]:
    """The wind speed and the temperature in °C at each of the scenario's levels."""
    ustar, heat, zeta = (air.expected[key] for key in ("ustar", "cov_w_t", "zeta"))
    columns = {}
    for level in scenario.levels:
        above = (level - scenario.displacement_height) / scenario.height
        of_wind, of_heat = np.log(above) - _psi(zeta * above) + _psi(zeta)
        potential = air.temperature.mean() - heat / (VON_KARMAN * ustar) * of_heat
        columns[f"wind_{level:g}"] = air.truth["wind_speed"] + ustar / VON_KARMAN * of_wind
        columns[f"temperature_{level:g}"] = (
            potential - ZERO_CELSIUS - GRAVITY / HEAT_CAPACITY_DRY_AIR * (level - scenario.measurement_height)
        )
    return columns


def _psi(zeta: float) -> np.ndarray:
    """For momentum and for heat."""
    if zeta >= 0:
        return np.full(2, -5 * zeta)
    x = (1 - 16 * zeta) ** 0.25
    squared = np.log((1 + x**2) / 2)
    return np.array([2 * np.log((1 + x) / 2) + squared - 2 * np.arctan(x) + np.pi / 2, 2 * squared])
