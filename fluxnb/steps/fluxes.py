"""The quick step: summaries to results."""

from collections import Counter
from collections.abc import Iterator

import numpy as np
import xarray as xr

from fluxnb.arrays import Ints
from fluxnb.errors import Notice, counted
from fluxnb.settings.campaign import Campaign
from fluxnb.steps import meteorology, quality, spectra, vea
from fluxnb.steps.ams import with_ams
from fluxnb.steps.conversion import Converted, conversion_notices
from fluxnb.steps.corrected import correction_variables, fluxes_at, lag_variables
from fluxnb.steps.damping import damping_notices
from fluxnb.steps.footprint import footprint_notices, footprint_variables
from fluxnb.steps.grading import sonic_quality, species_quality
from fluxnb.steps.lags import choose_lags, find_peaks, lag_notices
from fluxnb.steps.notices import log_notices, notices_of
from fluxnb.steps.results import Results, assemble
from fluxnb.steps.statistics import Status
from fluxnb.steps.storage import storage_variables
from fluxnb.steps.summarise import Summarised
from fluxnb.steps.uncertainty import error_variables


def compute_fluxes(campaign: Campaign, summaries: xr.Dataset) -> Results:
    """Choose the lags, apply the corrections and judge the quality, as the campaign's settings say.

    No raw file is read. Every period has a row; one that cannot be computed holds NaN and its reason.
    Warnings show with the results in a notebook, and elsewhere go to the logger `fluxnb`.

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

    variables = met | sonic_quality(summarised, met, converted)
    variables |= _flux_variables(summarised, converted) | lag_variables(summarised, peaks, lags, converted)
    variables |= correction_variables(summarised, lags, converted, damping, met)
    variables |= error_variables(summarised, converted, met)
    variables |= species_quality(summarised, lags, converted, met)
    variables |= spectra.spectral_variables(
        summarised, lags.chosen, met["wind_speed"], campaign.out / "cache"
    )
    variables |= footprint_variables(summarised, met) | storage_variables(summarised)
    samplers, sampler_notices = vea.sampler_fluxes(summarised, converted.air)
    notices = [
        *notices_of(summaries),
        *_missing_notices(summarised, converted.status),
        *meteorology.axis_notices(met),
        *lag_notices(summarised, peaks, lags),
        *damping_notices(summarised, damping),
        *vea.vea_notices(summarised),
        *sampler_notices,
        *quality.limit_notices(summarised),
        *footprint_notices(met),
        *conversion_notices(summarised),
    ]
    if campaign.settings.sonic.orientation is None:
        notices.append(
            Notice("note", "wind_direction", "sonic.orientation is not set, so u is taken to point east")
        )
    results = with_ams(
        campaign, assemble(campaign, summarised, variables, notices).assign(samplers.data_vars)
    )
    log_notices(results)
    return results


def _flux_variables(summarised: Summarised, converted: Converted) -> dict[str, np.ndarray]:
    return {
        **{
            name: summarised[name]
            for name in ("mean", "completeness", "samples", "spikes", "implausible", "masked")
        },
        "sigma": np.sqrt(summarised["variance"]),
        "status": converted.status,
        "mole_fraction": np.where(
            [one.kind == "gas" for one in summarised.species], converted.fraction, np.nan
        ),
        "covariance": converted.covariance,
        "flux": converted.flux,
        "wpl_term": converted.wpl_term,
    }


def _missing_notices(summarised: Summarised, status: Ints) -> Iterator[Notice]:
    """Which periods have no fluxes, and why."""
    reasons = summarised["reason"]
    if empty := np.count_nonzero(reasons != ""):
        commonest = Counter(reasons[reasons != ""]).most_common(1)[0][0]
        first = np.datetime_as_string(summarised["time"][np.argmax(reasons == commonest)], "m")
        # Rows that are timed by their file's name show a rate that is set too high in no other way.
        hint = "; check the rate" if empty == len(reasons) and commonest.endswith("are usable") else ""
        yield Notice(
            "skipped",
            f"{empty} of {counted(len(reasons), 'period')}",
            f"no fluxes, such as {first.replace('T', ' ')}: {commonest}{hint}",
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
                "skipped", ", ".join(np.array(summarised.names)[counts > 0]), f"no flux in {most}: {cause}"
            )
