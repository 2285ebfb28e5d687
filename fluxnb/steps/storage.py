"""What builds up in the air below the sensor, from the change at its one height."""

from dataclasses import replace

import numpy as np

from fluxnb.arrays import Floats
from fluxnb.steps.conversion import convert
from fluxnb.steps.summarise import Summarised


def storage_variables(summarised: Summarised) -> dict[str, Floats]:
    """z · ∂c/∂t from each period's own two ends, so that no period depends on its neighbours.

    It is a kinematic flux like a covariance, and needs the same density terms: warming thins an open-path
    density too. So it takes the covariances' place in the conversion.
    """
    height, data = summarised.settings.site.measurement_height, summarised.data.isel(lag=[0])
    stand_ins = {
        "covariance": (("time", "species", "lag"), height * summarised["trend"][..., None]),
        "cell_covariance": (("time", "cell", "lag"), height * summarised["cell_trend"][..., None]),
        "sonic_covariance": (("time", "component"), height * summarised["sonic_trend"]),
    }
    stored = convert(
        replace(summarised, data=data.assign(stand_ins)), np.zeros(summarised["status"].shape, dtype=int)
    )
    return {
        "storage": np.where(stored.water_missing, np.nan, stored.flux),
        "sensible_heat_storage": stored.air.sensible_heat_flux,
        "latent_heat_storage": stored.air.latent_heat_flux,
    }
