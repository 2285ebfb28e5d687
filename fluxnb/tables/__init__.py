"""Tables and short texts for notebooks and reports. Each shows itself when it ends a cell."""

from fluxnb.tables.agreement import eddypro_agreement, flux_models, slow_sensor
from fluxnb.tables.ams import aerosol, emissions, factors, ions
from fluxnb.tables.campaign import (
    findings,
    heading,
    notices,
    quality,
    rotations,
    settings,
    significant_species,
)
from fluxnb.tables.damping import damping_methods, horst_estimates

__all__ = [
    "aerosol",
    "damping_methods",
    "eddypro_agreement",
    "emissions",
    "factors",
    "findings",
    "flux_models",
    "heading",
    "horst_estimates",
    "ions",
    "notices",
    "quality",
    "rotations",
    "settings",
    "significant_species",
    "slow_sensor",
]
