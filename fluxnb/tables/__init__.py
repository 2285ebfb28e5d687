"""Tables and short texts for notebooks and reports. Each shows itself when it ends a cell."""

from fluxnb.tables.ams import *  # noqa: F403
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
    "damping_methods",
    "findings",
    "heading",
    "horst_estimates",
    "notices",
    "quality",
    "rotations",
    "settings",
    "significant_species",
]
