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

__all__ = ["findings", "heading", "notices", "quality", "rotations", "settings", "significant_species"]
