"""From covariances to fluxes. Arrays are (time,) for the air and (time, species) for species."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from fluxnb.arrays import Bools, Floats, Ints
from fluxnb.errors import Notice
from fluxnb.steps.statistics import Status
from fluxnb.steps.summarise import Summarised
from fluxnb.turbulence import air, density


@dataclass(frozen=True)
class Air:
    pressure: Floats
    temperature: Floats
    water: Floats  # mole fraction; 0 where it is not measured
    cov_w_t: Floats
    cov_w_water: Floats
    humidity_known: Bools

    @property
    def density(self) -> Floats:
        return air.molar_density(self.pressure, self.temperature)

    @property
    def sensible_heat_flux(self) -> Floats:
        return self.density * air.molar_heat_capacity(self.water) * self.cov_w_t

    @property
    def latent_heat_flux(self) -> Floats:
        evaporation = self.density * self.cov_w_water / (1 - self.water)
        return np.where(self.humidity_known, evaporation * air.molar_latent_heat(self.temperature), np.nan)


@dataclass(frozen=True)
class Converted:
    air: Air
    covariance: Floats  # as measured
    flux: Floats
    wpl_term: Floats
    gain: Floats  # the flux that one unit of covariance stands for
    water_missing: Bools  # the flux needs a water term, and this period has none
    status: Ints
    fraction: Floats  # the mean per mole of air
    concentration: Floats  # the flux that 1 m s-1 would carry


def convert(
    summarised: Summarised,
    lags: Ints,
    kept: Floats | None = None,
    heat_kept: Floats | None = None,
    term_heat_kept: Floats | None = None,
) -> Converted:
    """Fluxes at the given lags. `kept` and `heat_kept` are the shares left by spectral losses.

    `term_heat_kept` stands for `heat_kept` in each species' own heat term.

    Each measured covariance is corrected for its own loss first, and the density terms are added after.
    What goes on inside a closed cell is damped along with the gas, so it shares the gas's lag and loss.
    """
    kept = np.ones(lags.shape) if kept is None else kept
    cells = _Cells(summarised)
    state = _air(
        summarised,
        cells,
        lags,
        kept,
        summarised["sonic_covariance"][:, 3] / (1 if heat_kept is None else heat_kept),
    )
    species, rows = summarised.species, np.arange(len(summarised.species))
    dry, wpl = _flags(summarised, "dry"), np.array([one.wpl for one in species], dtype=bool)
    is_water = np.array([one.gas == "h2o" for one in species], dtype=bool)
    fraction = _Fractions(summarised, cells, state.pressure, state.temperature)
    heating = state.cov_w_t[:, None]
    if heat_kept is not None and term_heat_kept is not None:
        heating = heating + summarised["sonic_covariance"][:, 3:] * (
            1 / term_heat_kept - 1 / heat_kept[:, None]
        )
    measured, expansion = fraction.covariance(rows, lags, heating, kept)

    water, cov_w_water = state.water[:, None], state.cov_w_water[:, None]
    humidity_known = state.humidity_known[:, None]
    if is_water.any():
        own = _own_water(summarised)
        in_cell = ~cells.open & (own >= 0)
        partner = water_partners(summarised)
        water_lags, water_kept = (np.where(in_cell, values, values[:, partner]) for values in (lags, kept))
        water, cov_w_water = fraction.of_water(partner, water_lags, heating, water_kept)
        humidity_known = np.isfinite(cov_w_water)
        water, cov_w_water = (np.where(humidity_known, values, 0.0) for values in (water, cov_w_water))
    terms = np.where(wpl & ~dry, expansion + density.dilution_term(fraction.mean, cov_w_water, water), 0.0)

    scale = state.density[:, None] * np.where(dry, 1 - water, 1.0) * [one.flux_scale for one in species]
    own_dilution = np.where(is_water & wpl & ~dry, 1 - water, 1.0)
    flux = scale * (measured + terms)
    status = summarised["status"].copy()
    failed = (status == Status.COMPUTED) & np.isnan(flux)
    status[failed] = np.where(
        np.isnan(state.pressure)[:, None], Status.NO_PRESSURE, Status.NO_CELL_DATA + 0 * status
    )[failed]
    return Converted(
        air=state,
        covariance=_pick(summarised["covariance"], rows, lags),
        flux=flux,
        wpl_term=np.where(np.isnan(flux), np.nan, scale * terms),
        gain=scale * fraction.per_unit / kept / own_dilution,
        water_missing=wpl & ~dry & ~humidity_known & is_water.any(),
        status=status,
        fraction=fraction.mean,
        concentration=scale * fraction.mean,
    )


def conversion_notices(summarised: Summarised) -> Iterator[Notice]:
    """What had to be assumed."""
    settings, species = summarised.settings, summarised.species
    if not any(one.gas == "h2o" for one in species):
        yield Notice(
            "note", "sensible_heat_flux", "no water vapour is measured, so this is the sonic's buoyancy flux"
        )
        if names := [one.name for one in species if one.wpl and one.basis != "dry"]:
            yield Notice(
                "warning",
                ", ".join(names),
                'no water vapour is measured, so the flux lacks the WPL water term; if it is, give it gas = "h2o"',
            )
    if names := [one.name for one in species if one.basis is None and not one.is_density]:
        yield Notice(
            "warning",
            ", ".join(names),
            'no basis is set, so it is taken as basis = "wet", per mole of moist air',
        )
    for name, analyser in settings.analysers.items():
        densities = any(one.analyser == name and one.kind == "gas" and one.is_density for one in species)
        absent = [key for key in ("cell_temperature", "cell_pressure") if getattr(analyser, key) is None]
        if densities and analyser.path == "closed" and absent:
            message = f"without {' and '.join(absent)}, densities are taken to be at ambient conditions"
            yield Notice("warning", f"analysers.{name}", message)


def _flags(summarised: Summarised, kind: str) -> Bools:
    values = [one.basis == "dry" if kind == "dry" else one.is_density for one in summarised.species]
    return np.array(values, dtype=bool)


def _pick(by_lag: Floats, rows: Ints, lags: Ints) -> Floats:
    return by_lag[np.arange(len(by_lag))[:, None], rows, lags]


def water_partners(summarised: Summarised) -> Ints:
    """For each species, the row of the water behind its water term: its own analyser's, else the first, else −1."""
    first = next((row for row, one in enumerate(summarised.species) if one.gas == "h2o"), -1)
    own = _own_water(summarised)
    return np.where(own >= 0, own, first)


def _own_water(summarised: Summarised) -> Ints:
    """For each species, the row of the water vapour that its own analyser measures, or −1."""
    by_analyser = {
        one.analyser: row for row, one in reversed(list(enumerate(summarised.species))) if one.gas == "h2o"
    }
    return np.array([by_analyser.get(one.analyser, -1) for one in summarised.species], dtype=int)


class _Cells:
    """The temperature and pressure where each species is measured."""

    def __init__(self, summarised: Summarised) -> None:
        self._summarised = summarised
        analysers = [summarised.settings.analysers[one.analyser] for one in summarised.species]
        self.open = np.array([analyser.path == "open" for analyser in analysers], dtype=bool)
        keys = {key: row for row, key in enumerate(summarised["cell"])}
        self._rows = {
            quantity: np.array(
                [keys.get(f"analysers.{one.analyser}.cell_{quantity}", -1) for one in summarised.species], int
            )
            for quantity in ("temperature", "pressure")
        }

    def mean(self, quantity: str, ambient: Floats) -> Floats:
        rows = self._rows[quantity]
        return np.column_stack([self._summarised["cell_mean"], ambient])[:, rows]

    def relative_covariance(self, quantity: str, species_rows: Ints, lags: Ints) -> Floats:
        """w'x'/x at the species' lags; 0 where the cell does not report x."""
        rows, summarised = self._rows[quantity][species_rows], self._summarised
        if np.all(rows < 0):
            return np.zeros(lags.shape)
        relative = _pick(summarised["cell_covariance"], rows, lags) / summarised["cell_mean"][:, rows]
        return np.where((rows < 0) | (summarised["cell_status"][:, rows] == Status.CONSTANT), 0.0, relative)


class _Fractions:
    """Species as amounts per mole of air, whatever the analyser reports."""

    def __init__(self, summarised: Summarised, cells: _Cells, pressure: Floats, temperature: Floats) -> None:
        self._summarised, self._cells, self._temperature = summarised, cells, temperature
        self._is_density, self._dry = _flags(summarised, "density"), _flags(summarised, "dry")
        local = air.molar_density(cells.mean("pressure", pressure), cells.mean("temperature", temperature))
        self.per_unit = np.array([one.to_si for one in summarised.species]) / np.where(
            self._is_density, local, 1.0
        )
        self.mean = summarised["mean"] * self.per_unit

    def covariance(self, rows: Ints, lags: Ints, cov_w_t: Floats, kept: Floats) -> tuple[Floats, Floats]:
        """The measured part of w'χ', and the part that expansion hides from a density."""
        measured = _pick(self._summarised["covariance"], rows, lags) * self.per_unit[:, rows] / kept
        in_cell = (
            self._cells.relative_covariance(quantity, rows, lags) / kept
            for quantity in ("temperature", "pressure")
        )
        heating, compression = in_cell
        heating = np.where(self._cells.open[rows], cov_w_t / self._temperature[:, None], heating)
        return measured, np.where(
            self._is_density[rows], density.expansion_term(self.mean[:, rows], heating, compression), 0.0
        )

    def water(self, rows: Ints) -> Floats:
        """χv from the water species in `rows`."""
        return self.mean[:, rows] / np.where(self._dry[rows], 1 + self.mean[:, rows], 1.0)

    def of_water(self, rows: Ints, lags: Ints, cov_w_t: Floats, kept: Floats) -> tuple[Floats, Floats]:
        """χv and w'χv' from the water species in `rows`."""
        water = self.water(rows)
        return water, sum(self.covariance(rows, lags, cov_w_t, kept)) * np.where(
            self._dry[rows], (1 - water) ** 2, 1.0
        )


def _air(summarised: Summarised, cells: _Cells, lags: Ints, kept: Floats, cov_w_ts: Floats) -> Air:
    """The state of the air, from the sonic and the campaign's first water vapour."""
    default = summarised.settings.site.pressure.default
    pressure = summarised.logged_or_default("site.pressure", default and default * 1000)
    sonic_temperature = temperature = summarised["sonic_mean"][:, 3]
    first = [row for row, one in enumerate(summarised.species) if one.gas == "h2o"][:1]
    if not first:
        zero = np.zeros(len(pressure))
        return Air(pressure, temperature, zero, cov_w_ts, zero, zero.astype(bool))
    rows = np.array(first)
    for _ in range(4):  # a water density needs the temperature, which needs the water
        fractions = _Fractions(summarised, cells, pressure, temperature)
        water = fractions.water(rows)[:, 0]
        temperature = air.air_temperature(sonic_temperature, np.nan_to_num(water))
    # With no heating given, an open-path density yields just w'c'/n.
    cov_w_water = fractions.of_water(rows, lags[:, rows], np.zeros((len(water), 1)), kept[:, rows])[1][:, 0]
    if cells.open[first[0]] and summarised.species[first[0]].is_density:
        cov_w_water = density.open_path_water_covariance(cov_w_water, cov_w_ts, temperature, water)
    known = np.isfinite(cov_w_water)
    water, cov_w_water = np.where(known, water, 0.0), np.where(known, cov_w_water, 0.0)
    temperature = air.air_temperature(sonic_temperature, water)
    return Air(
        pressure,
        temperature,
        water,
        density.temperature_covariance(cov_w_ts, cov_w_water, temperature, water),
        cov_w_water,
        known,
    )
