"""The quick step: summaries to results."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from fluxnb.arrays import Floats, Ints, ratio
from fluxnb.errors import Notice, counted, listed
from fluxnb.settings.campaign import Campaign
from fluxnb.slow.accumulation import GAUSSIAN_BETA
from fluxnb.steps import meteorology, quality, spectra, vea
from fluxnb.steps.ams import with_ams
from fluxnb.steps.conversion import Converted, conversion_notices, convert
from fluxnb.steps.damping import Damping, damping_notices, find_damping
from fluxnb.steps.footprint import footprint_variables
from fluxnb.steps.lags import Lags, Peaks, at_lags, choose_lags, find_peaks, lag_notices
from fluxnb.steps.notices import notices_of
from fluxnb.steps.quality import Test
from fluxnb.steps.results import Results, assemble
from fluxnb.steps.statistics import ERROR_ESTIMATES, Status
from fluxnb.steps.storage import storage_variables
from fluxnb.steps.summarise import Summarised
from fluxnb.turbulence import disjunct, similarity
from fluxnb.turbulence.noise import LOD_FACTOR


def compute_fluxes(campaign: Campaign, summaries: xr.Dataset) -> Results:
    """Choose the lags, apply the corrections and judge the quality, as the campaign's settings say.

    No raw file is read. Every period has a row; one that cannot be computed holds NaN and its reason.

    Parameters
    ----------
    summaries : from `summarise`.

    Returns
    -------
    An xarray Dataset with the variables of `results.nc`.
    """
    summarised = Summarised.of(campaign, summaries)
    peaks = find_peaks(summarised)
    lags = choose_lags(summarised, peaks)
    converted, damping = fluxes_at(summarised, lags.chosen)
    met = meteorology.wind_statistics(summarised)
    met |= meteorology.air_statistics(converted.air, met) | meteorology.sonic_tests(summarised, met)

    variables = met | _sonic_variables(summarised, met, converted)
    variables |= _flux_variables(summarised, converted) | _lag_variables(summarised, peaks, lags, converted)
    variables |= _damping_variables(summarised, lags, converted, damping, met)
    variables |= _error_variables(summarised, converted, met)
    variables |= _quality_variables(summarised, lags, converted, met)
    variables |= spectra.spectral_variables(
        summarised, lags.chosen, met["wind_speed"], campaign.out / "cache"
    )
    variables |= footprint_variables(summarised, met) | storage_variables(summarised)
    samplers, sampler_notices = vea.sampler_fluxes(summarised, converted.air)
    notices = [
        *notices_of(summaries),
        *_missing_notices(summarised, converted.status),
        *lag_notices(summarised, peaks, lags),
        *damping_notices(summarised, damping),
        *vea.vea_notices(summarised),
        *sampler_notices,
        *conversion_notices(summarised),
    ]
    if campaign.settings.sonic.orientation is None:
        notices.append(
            Notice("note", "wind_direction", "sonic.orientation is not set, so u is taken to point east")
        )
    return with_ams(campaign, assemble(campaign, summarised, variables, notices).assign(samplers.data_vars))


def fluxes_at(summarised: Summarised, lags: Ints) -> tuple[Converted, Damping]:
    """The fluxes with all corrections. Widgets call this too, so that they show what a run gives."""
    damping = find_damping(summarised, lags)
    uses_vea = np.array([one.flux_method == "vea" for one in summarised.species], dtype=bool)
    kept = np.where(uses_vea, GAUSSIAN_BETA / vea.vea_betas(summarised)[0], damping.kept)
    # Water without a correction of its own is still far better than none in the other fluxes' terms.
    converted = convert(
        vea.with_accumulation(summarised), lags, np.nan_to_num(kept, nan=1.0), damping.heat_kept
    )
    if uses_vea.any():
        converted.covariance[:] = at_lags(summarised["covariance"], lags)
        converted.gain[:, uses_vea] *= (
            2 * GAUSSIAN_BETA
        )  # the sign of w lets through more noise than w itself
    lost = np.isnan(kept) & (converted.status == Status.COMPUTED)
    converted.status[lost] = Status.NO_CORRECTION
    for values in (converted.flux, converted.wpl_term, converted.gain):
        values[lost] = np.nan
    return converted, damping


def _damping_variables(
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


def _sonic_variables(
    summarised: Summarised, met: dict[str, Floats], converted: Converted
) -> dict[str, np.ndarray]:
    sensors = quality.sensor_bits(summarised, "sonic_")
    heat = sensors[:, 2] | sensors[:, 3] | np.isnan(met["sensible_heat_flux"]) * np.int32(Test.NOT_COMPUTED)
    momentum = np.bitwise_or.reduce(sensors[:, :3], axis=1) | np.isnan(met["ustar"]) * np.int32(
        Test.NOT_COMPUTED
    )
    steady = np.column_stack([met["steady_state_heat"], met["steady_state_momentum"]])
    bits, grades = quality.judge(summarised.settings.quality, met, steady, np.column_stack([heat, momentum]))
    if any(one.gas == "h2o" for one in summarised.species):
        # The humidity correction is a few per cent of H, so its absence is marked but not graded.
        bits[~converted.air.humidity_known & np.isfinite(met["sensible_heat_flux"]), 0] |= (
            Test.NO_WATER_CORRECTION
        )
    error = summarised["sonic_errors"][:, 3, ERROR_ESTIMATES.index("finkelstein_sims")]
    return {
        "reason": summarised["reason"],
        "rotation_matrix": summarised["rotation"],
        "sonic_completeness": summarised["sonic_completeness"][:, 0],
        "sonic_masked": summarised["sonic_masked"][:, 0],
        "sonic_implausible": summarised["sonic_implausible"].sum(1, dtype=np.int32),
        "sonic_spikes": summarised["sonic_spikes"].sum(1, dtype=np.int32),
        "cov_w_ts_error": error,
        "qc_tests_heat": bits[:, 0],
        "qc_flag_heat": grades[:, 0],
        "qc_tests_momentum": bits[:, 1],
        "qc_flag_momentum": grades[:, 1],
    }


def _flux_variables(summarised: Summarised, converted: Converted) -> dict[str, np.ndarray]:
    return {
        **{
            name: summarised[name]
            for name in ("mean", "completeness", "samples", "spikes", "implausible", "masked")
        },
        "sigma": np.sqrt(summarised["variance"]),
        "status": converted.status,
        "covariance": converted.covariance,
        "flux": converted.flux,
        "wpl_term": converted.wpl_term,
    }


def _lag_variables(
    summarised: Summarised, peaks: Peaks, lags: Lags, converted: Converted
) -> dict[str, np.ndarray]:
    def seconds(positions: Ints) -> Floats:
        return np.where(summarised["status"] == Status.COMPUTED, summarised["lag"][positions], np.nan)

    def flux_at(positions: Ints) -> Floats:
        return converted.flux + converted.gain * (
            at_lags(summarised["covariance"], positions) - converted.covariance
        )

    return {
        "lag": seconds(lags.chosen),
        "period_lag": seconds(peaks.own),
        "period_flux": flux_at(peaks.own),
        "cumulative_lag": seconds(peaks.cumulative),
        "cumulative_flux": flux_at(peaks.cumulative),
        "lag_clarity": peaks.clarity,
    }


def _error_variables(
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


def _quality_variables(
    summarised: Summarised, lags: Lags, converted: Converted, met: dict[str, Floats]
) -> dict[str, np.ndarray]:
    steady = similarity.relative_deviation(
        at_lags(summarised["subperiod_covariance"], lags.chosen), converted.covariance
    )
    bits = quality.sensor_bits(summarised)
    # Few particles or ions give long runs of zeros, which are no fault.
    bits &= ~np.where(
        summarised["raw_median"] == 0, np.int32(Test.STUCK_SENSOR | Test.REPEATED_VALUES), np.int32(0)
    )
    bits |= quality.sensor_bits(summarised, "sonic_")[:, 2:3]
    bits |= quality.as_bits(
        {
            Test.NOT_COMPUTED: converted.status != Status.COMPUTED,
            Test.NO_WATER_CORRECTION: converted.water_missing,
            Test.LAG_ON_EDGE: lags.on_edge,
            Test.LAG_UNCLEAR: lags.unclear,
            Test.BETA_EXTRAPOLATED: vea.vea_betas(summarised)[1],
            Test.BELOW_DETECTION_LIMIT: np.abs(converted.flux)
            < converted.gain * quality.detection_limit(summarised),
        }
    )
    bits, grades = quality.judge(summarised.settings.quality, met, steady, bits)
    return {"steady_state": steady, "qc_tests": bits, "qc_flag": grades}


def _missing_notices(summarised: Summarised, status: Ints) -> Iterator[Notice]:
    """Which periods have no fluxes, and why."""
    reasons = summarised["reason"]
    if empty := np.count_nonzero(reasons != ""):
        commonest = Counter(reasons[reasons != ""]).most_common(1)[0][0]
        first = np.datetime_as_string(summarised["time"][np.argmax(reasons == commonest)], "m")
        yield Notice(
            "skipped",
            f"{empty} of {counted(len(reasons), 'period')}",
            f"no fluxes; at {first}, for one, {commonest}",
        )
    causes = {
        Status.NO_DATA: "no usable samples",
        Status.INCOMPLETE: "too few samples (sparse samples need disjunct = true)",
        Status.CONSTANT: "a constant value",
        Status.NO_PRESSURE: "no pressure (give site.pressure a default)",
        Status.NO_CELL_DATA: "no cell temperature or pressure",
    }
    for code, cause in causes.items():
        counts = (status == code).sum(0)
        if counts.any():
            most = ("up to " if len(set(counts[counts > 0])) > 1 else "") + counted(
                int(counts.max()), "period"
            )
            yield Notice(
                "skipped", listed(np.array(summarised.names)[counts > 0]), f"no flux in {most}: {cause}"
            )
