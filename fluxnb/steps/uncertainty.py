"""Random errors and detection limits, in flux units."""

import numpy as np

from fluxnb.arrays import Floats, ratio
from fluxnb.steps import quality
from fluxnb.steps.conversion import Converted
from fluxnb.steps.summarise import Summarised
from fluxnb.turbulence import disjunct
from fluxnb.turbulence.noise import LOD_FACTOR


def error_variables(
    summarised: Summarised, converted: Converted, met: dict[str, Floats]
) -> dict[str, np.ndarray]:
    gain, period = converted.gain, summarised.plan.period
    errors = {
        f"error_{name}": gain * summarised.error(name)
        for name in ("far_lag_std", "far_lag_rmse", "shuffle", "noise")
    }
    lod = gain * quality.detection_limit(summarised)
    interval = ratio(period * summarised["completeness"], summarised["samples"])
    product_variance = met["sigma_w"][:, None] ** 2 * summarised["variance"] + converted.covariance**2
    # White noise is not correlated over the eddies' time scale, so it is taken out and added as itself.
    white = np.nan_to_num(summarised.error("noise") ** 2)
    turbulent = np.maximum(product_variance - white * summarised["samples"], 0)
    lenschow = white + turbulent * disjunct.error_variance_ratio(
        interval, period, met["flux_time_scale"][:, None]
    )
    loss = disjunct.systematic_error(interval, period, met["covariance_time_scale"][:, None])
    return errors | {
        "lod": lod,
        "random_error": gain * summarised.error("finkelstein_sims"),
        "far_lag_mean": gain * summarised.error("far_lag_mean"),
        "signal_to_noise": ratio(np.abs(gain * converted.covariance), lod / LOD_FACTOR),
        "error_lenschow": gain * np.sqrt(lenschow),
        "sampling_loss": np.where(np.isnan(converted.flux), np.nan, loss),
    }
