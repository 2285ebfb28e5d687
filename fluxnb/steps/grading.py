"""The quality of each flux: which tests it fails, and its grade."""

import numpy as np

from fluxnb.arrays import Floats
from fluxnb.steps import quality, vea
from fluxnb.steps.conversion import Converted, water_partners
from fluxnb.steps.lags import Lags, at_lags
from fluxnb.steps.quality import Test
from fluxnb.steps.statistics import ERROR_ESTIMATES, Status
from fluxnb.steps.summarise import Summarised
from fluxnb.turbulence import similarity

_FAULTS = np.int32(Test.STUCK_SENSOR | Test.MANY_SPIKES)


def sonic_quality(
    summarised: Summarised, met: dict[str, Floats], converted: Converted
) -> dict[str, np.ndarray]:
    sensors = quality.sensor_bits(summarised, "sonic_")
    heat = sensors[:, 2] | sensors[:, 3] | np.isnan(met["sensible_heat_flux"]) * np.int32(Test.NOT_COMPUTED)
    momentum = np.bitwise_or.reduce(sensors[:, :3], axis=1) | np.isnan(met["ustar"]) * np.int32(
        Test.NOT_COMPUTED
    )
    steady = np.column_stack([met["steady_state_heat"], met["steady_state_momentum"]])
    bits, grades = quality.judge(summarised.settings.quality, met, steady, np.column_stack([heat, momentum]))
    if water := [row for row, one in enumerate(summarised.species) if one.gas == "h2o"]:
        # The humidity correction is a few per cent of H, so its absence is marked but not graded.
        unsound = ~converted.air.humidity_known | (
            (quality.sensor_bits(summarised)[:, water[0]] & _FAULTS) != 0
        )
        bits[unsound & np.isfinite(met["sensible_heat_flux"]), 0] |= Test.NO_WATER_CORRECTION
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


def species_quality(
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
    # A flux is no better than the temperature and the water vapour in its density terms.
    sonic, partners, analysers = (
        quality.sensor_bits(summarised, "sonic_"),
        water_partners(summarised),
        summarised.settings.analysers,
    )
    has_terms = np.array([one.wpl and one.basis != "dry" for one in summarised.species], dtype=bool)
    is_open = np.array(
        [one.is_density and analysers[one.analyser].path == "open" for one in summarised.species], dtype=bool
    )
    has_heat_term = has_terms & is_open
    bits |= (bits[:, partners] & _FAULTS) * (has_terms & (partners >= 0)) | (
        sonic[:, 3:] & _FAULTS
    ) * has_heat_term
    bits |= sonic[:, 2:3]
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
