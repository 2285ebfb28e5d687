"""The slow step: raw files to period summaries."""

import functools
import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from fluxnb.errors import FluxnbError, nearest_match
from fluxnb.settings.campaign import Campaign, require_campaign
from fluxnb.settings.models import Settings
from fluxnb.settings.species import Species, resolve_species
from fluxnb.steps.cache import digest
from fluxnb.steps.notices import pack_notices
from fluxnb.steps.passes import run_pass
from fluxnb.steps.plan import Plan, cell_columns, make_plan
from fluxnb.steps.prepare import Prepared, prepare
from fluxnb.steps.single_reading import SingleReading
from fluxnb.steps.statistics import COMPONENTS, ERROR_ESTIMATES, Summary
from fluxnb.steps.tilt import with_tilt
from fluxnb.steps.unit_checks import check_magnitudes
from fluxnb.steps.workers import Workers

_CELL_VARIABLES = ("mean", "covariance", "raw_median", "status", "trend")


def summarise(
    campaign: Campaign, *, workers: int | None = None, scheduler: str | None = None, progress: bool = True
) -> xr.Dataset:
    """Read the raw files, and keep for each period what every later choice needs.

    This is the one slow step. Its work is cached under `campaign.out`, so a second call reads only files
    that are new or changed. Pass the result to `compute_fluxes` or a widget; its variables are internal
    and may change between releases.

    Parameters
    ----------
    workers : the number of processes; by default one for each core, if there is enough to do.
    scheduler : the address of a dask.distributed scheduler to use instead.
    progress : whether to show progress bars.
    """
    pool = Workers(workers, scheduler, progress)
    surveyed = prepare(campaign, pool, functools.partial(SingleReading.of, Summary(), campaign))
    prepared = with_tilt(campaign, surveyed, pool)
    plan, settings = prepared.plan, campaign.settings
    by_channel, notices = run_pass(Summary(), plan, prepared.tasks, prepared.cache, pool)
    summaries = _split_channels(by_channel, settings, prepared).assign_coords(
        lag=plan.lags / plan.rate,
        frequency=plan.bins.frequency,
        component=list(COMPONENTS),
        estimate=list(ERROR_ESTIMATES),
    )
    summaries = summaries.assign_coords(logged=np.array(list(plan.logged), dtype=object))
    medians = summaries["logged_raw_median"].reindex(logged=["site.pressure"]).values[:, 0]
    summaries = summaries.assign(pressure_raw_median=("time", medians))
    notices += check_magnitudes(settings, prepared.species, prepared.headers, summaries)
    return summaries.assign_attrs(
        signature=_signature(settings, plan),
        headers=json.dumps(prepared.headers),
        notices=pack_notices(prepared.notices + notices),
        tilt_fit=plan.tilt.model_dump_json() if plan.tilt else "",
    )


@dataclass(frozen=True)
class Summarised:
    """Summaries with the settings and species that go with them: the input of every quick step."""

    settings: Settings
    species: list[Species]
    plan: Plan
    data: xr.Dataset
    shared: dict[Any, Any] = field(
        default_factory=dict
    )  # work on the wind, kept across changes to the species

    @classmethod
    def of(cls, campaign: Campaign, summaries: xr.Dataset) -> "Summarised":
        """Pair the two, unless the settings have changed in a way that needs the raw data again."""
        require_campaign(campaign)
        if not isinstance(summaries, xr.Dataset) or "signature" not in summaries.attrs:
            raise FluxnbError("These are no summaries. Pass what fluxnb.summarise(campaign) returns.")
        settings, headers = campaign.settings, json.loads(summaries.attrs["headers"])
        stale = FluxnbError(
            "These summaries were made with other settings. Call fluxnb.summarise(campaign) again."
        )
        if set(settings.source_users.values()) != set(headers):
            raise stale
        species = resolve_species(settings, headers)
        plan = make_plan(settings, species, headers)
        names = [one.name for one in species]
        if (
            _signature(settings, plan) != summaries.attrs["signature"]
            or summaries["species"].values.tolist() != names
        ):
            raise stale
        return cls(settings, species, plan, summaries)

    def __getitem__(self, name: str) -> np.ndarray:
        return self.data.variables[name].values

    @property
    def names(self) -> list[str]:
        return [one.name for one in self.species]

    def error(self, estimate: str) -> np.ndarray:
        """One of the estimates of the covariance's error, (time, species)."""
        return self["errors"][..., ERROR_ESTIMATES.index(estimate)]

    def logged(self, key: str) -> np.ndarray:
        """The periods' means of a slow column, in SI units, by its key in the settings."""
        return self["logged_mean"][:, list(self.plan.logged).index(key)]

    def logged_or_default(self, key: str, default: float | None) -> np.ndarray:
        values = self.logged(key) if key in self.plan.logged else np.full(self.data.sizes["time"], np.nan)
        return values if default is None else np.nan_to_num(values, nan=default)

    def lender_of(self, species: Species) -> Species:
        """The species whose lag this one uses, which may be itself."""
        return species if species.lag.donor is None else self.species[self.names.index(species.lag.donor)]

    def with_species(self, changed: Mapping[str, Mapping[str, Any]]) -> "Summarised":
        """With other values for some species, by name: what a widget tries before it is saved."""
        return replace(self, species=[replace(one, **changed.get(one.name, {})) for one in self.species])

    def needed_for(self, names: list[str]) -> "Summarised":
        """These species and those that their fluxes depend on: the water vapour and lenders of lags."""
        wanted = set(names) | {one.name for one in self.species if one.gas == "h2o"}
        wanted |= {one.lag.donor for one in self.species if one.name in wanted and one.lag.donor}
        rows = [row for row, one in enumerate(self.species) if one.name in wanted]
        return replace(self, species=[self.species[row] for row in rows], data=self.data.isel(species=rows))


def species_row(names: list[str], name: str) -> int:
    if not isinstance(name, str):
        raise FluxnbError(f"Give the name of one species, not {name!r}.")
    if name not in names:
        raise FluxnbError(f"There is no species {name!r}. {nearest_match(name, names)}")
    return names.index(name)


def _signature(settings: Settings, plan: Plan) -> str:
    processing = settings.processing
    tilt = (
        (settings.tilt, settings.sonic.bearing) if processing.rotation in ("planar", "directional") else None
    )
    return digest(replace(plan, tilt=None), tilt, processing.start, processing.end)


def _split_channels(by_channel: xr.Dataset, settings: Settings, prepared: Prepared) -> xr.Dataset:
    """Separate the species from the cells' temperatures and pressures."""
    cells = [
        f"analysers.{name}.{key}"
        for name, analyser in settings.analysers.items()
        for key in cell_columns(analyser)
    ]
    # Slices, so that summaries that are on disk stay there.
    cell_data = by_channel[list(_CELL_VARIABLES)].isel(channel=slice(len(prepared.species), None))
    cell_data = cell_data.rename({name: f"cell_{name}" for name in _CELL_VARIABLES} | {"channel": "cell"})
    species_data = by_channel.isel(channel=slice(len(prepared.species))).rename(channel="species")
    names = np.array([one.name for one in prepared.species], dtype=object)
    return species_data.assign(cell_data.data_vars).assign_coords(
        species=names, cell=np.array(cells, dtype=object)
    )
