"""Fluxes with all their corrections, at the chosen lag and at the peaks."""

import numpy as np

from fluxnb.arrays import Floats, Ints, ratio
from fluxnb.slow.accumulation import GAUSSIAN_BETA
from fluxnb.steps import vea
from fluxnb.steps.conversion import Converted, convert
from fluxnb.steps.damping import Damping, find_damping
from fluxnb.steps.lags import Lags, Peaks, at_lags, peak_delay
from fluxnb.steps.statistics import Status
from fluxnb.steps.summarise import Summarised

_VEA_NOISE = 2 * GAUSSIAN_BETA  # the sign of w lets through more noise than w itself


def fluxes_at(summarised: Summarised, lags: Ints) -> tuple[Converted, Damping]:
    """The fluxes with all corrections. Widgets call this too, so that they show what a run gives."""
    damping = find_damping(summarised, lags)
    uses_vea = np.array([one.flux_method == "vea" for one in summarised.species], dtype=bool)
    kept = np.where(uses_vea, GAUSSIAN_BETA / vea.vea_betas(summarised)[0], damping.kept)
    # Water without a correction of its own is still far better than none in the other fluxes' terms.
    converted = convert(
        vea.with_accumulation(summarised),
        lags,
        np.nan_to_num(kept, nan=1.0),
        damping.heat_kept,
        damping.term_heat_kept,
    )
    if uses_vea.any():
        converted.covariance[:] = at_lags(summarised["covariance"], lags)
        converted.gain[:, uses_vea] *= _VEA_NOISE
    lost = np.isnan(kept) & (converted.status == Status.COMPUTED)
    converted.status[lost] = Status.NO_CORRECTION
    for values in (converted.flux, converted.wpl_term, converted.gain):
        values[lost] = np.nan
    return converted, damping


def correction_variables(
    summarised: Summarised, lags: Lags, converted: Converted, damping: Damping, met: dict[str, Floats]
) -> dict[str, np.ndarray]:
    def where_computed(values: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
        return np.where(np.isnan(converted.flux), otherwise, values)

    analysers = [summarised.settings.analysers[one.analyser] for one in summarised.species]
    counters = zip(analysers, summarised.species, strict=True)
    flow = np.array(
        [
            (a.counting_flow or np.nan) / 60_000 * one.to_si if one.kind == "particles" else np.nan
            for a, one in counters
        ]
    )
    counted_particles = (
        np.maximum(summarised["mean"], 0) * flow * summarised.plan.period * summarised["completeness"]
    )
    water = [row for row, one in enumerate(summarised.species) if one.gas == "h2o"][:1]
    return {
        "attenuation": where_computed(damping.kept),
        "attenuation_basis": where_computed(damping.gathered("basis", 0), 0).astype(np.int8),
        **{name: where_computed(damping.gathered(name, np.nan)) for name in ("tau", "tau_low", "tau_high")},
        "vea_beta": where_computed(vea.vea_betas(summarised)[0]),
        "uncorrected_flux": convert(summarised, lags.chosen).flux,
        "deposition_velocity": ratio(-converted.flux, converted.concentration),
        "counting_error": ratio(
            converted.gain * met["sigma_w"][:, None] * summarised["mean"], np.sqrt(counted_particles)
        ),
        "heat_attenuation": np.where(np.isnan(met["ustar"]), np.nan, damping.heat_kept),
        "momentum_attenuation": np.where(np.isnan(met["ustar"]), np.nan, damping.momentum_kept),
        "momentum_flux": met["momentum_flux"] / damping.momentum_kept,
        "latent_heat_flux": np.where(
            np.isnan(converted.flux[:, water]).any(1), np.nan, met["latent_heat_flux"]
        ),
    }


def lag_variables(
    summarised: Summarised, peaks: Peaks, lags: Lags, converted: Converted
) -> dict[str, np.ndarray]:
    def seconds(positions: Ints) -> Floats:
        return np.where(summarised["status"] == Status.COMPUTED, summarised["lag"][positions], np.nan)

    uses_vea = np.array([one.flux_method == "vea" for one in summarised.species], dtype=bool)
    curves, slope = (
        vea.with_accumulation(summarised)["covariance"],
        converted.gain / np.where(uses_vea, _VEA_NOISE, 1),
    )
    delays = np.array(
        [peak_delay(summarised, one) if one.flux_method == "vea" else 0 for one in summarised.species],
        dtype=int,
    )

    def flux_at(peak: Ints) -> Floats:
        return converted.flux + slope * (
            at_lags(curves, np.maximum(peak - delays, 0)) - at_lags(curves, lags.chosen)
        )

    return {
        "lag": seconds(lags.chosen),
        "period_lag": seconds(peaks.own),
        "period_flux": flux_at(peaks.own),
        "cumulative_lag": seconds(peaks.cumulative),
        "cumulative_flux": flux_at(peaks.cumulative),
        "lag_clarity": peaks.clarity,
    }
