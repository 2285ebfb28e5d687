"""A simulated campaign on disk: raw files, settings and the true answer."""

import datetime as dt
import gzip
import io
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import tomlkit
import xarray as xr
from pyarrow import csv as arrow_csv
from tqdm import tqdm

from fluxnb import atomic, constants
from fluxnb.errors import FluxnbError
from fluxnb.io.results_file import write_netcdf
from fluxnb.io.stamps import nanoseconds
from fluxnb.settings.campaign import Campaign, load_campaign
from fluxnb.settings.fields import seconds
from fluxnb.settings.parse import validate
from fluxnb.simulate.atmosphere import TracerUnits, simulate_air
from fluxnb.simulate.instruments import Log, record, true_lag, true_response_time
from fluxnb.simulate.scenario import Analyser, Scenario

TRUTH_FILE = "truth.nc"


def campaign(
    folder: str | os.PathLike[str], *, processing: Mapping[str, object] | None = None, **scenario: object
) -> Campaign:
    """Simulate a campaign into a new folder, and return it.

    Parameters
    ----------
    processing : keys for the `[processing]` table of its `campaign.toml`.
    **scenario : what to simulate, such as `seed`, `periods`, `pitch` or `analysers`; the manual's page
        on the simulator lists them all. The same values always give the same data.
    """
    target = Path(folder).expanduser().absolute()
    wanted = validate(Scenario, scenario, "fluxnb.simulate.campaign")
    # A notebook cell must be able to run twice, but no other data may be mixed in or lost.
    if not (is_simulated(target, wanted) and (target / "campaign.toml").exists()):
        if target.exists() and any(target.iterdir()):
            raise FluxnbError(f"{target} holds other files. Simulate into a new folder, or delete this one.")
        write_raw_files(wanted, target, progress=False)
    atomic.write_text(target / "campaign.toml", _settings_text(wanted, processing or {}))
    return load_campaign(target)


def truth(campaign: Campaign) -> xr.Dataset:
    """The true answer of a simulated campaign, along `time` and `species`.

    `flux` is what the air carried in each period, so a perfect instrument would measure just that.
    `expected_flux` is its average over many such periods. Also `lag`, `response_time`, `wind_speed`,
    `wind_direction`, `ustar`, `zeta`, `cov_w_t` and `cov_w_ts`.
    """
    path = campaign.path.parent / TRUTH_FILE
    if not path.is_file():
        raise FluxnbError(f"There is no {path}: only simulated campaigns have a known answer.")
    return xr.load_dataset(path, engine="h5netcdf", decode_timedelta=False)


def is_simulated(folder: Path, scenario: Scenario) -> bool:
    """Whether the folder holds all of this scenario's data."""
    if not (folder / TRUTH_FILE).is_file() or not (folder / "raw").is_dir():
        return False
    with xr.open_dataset(folder / TRUTH_FILE, engine="h5netcdf", decode_timedelta=False) as known:
        return bool(known.attrs.get("scenario") == scenario.model_dump_json())


def write_raw_files(scenario: Scenario, folder: Path, progress: bool) -> None:
    """One file for each period and logger. The true answer is written last, to mark them complete."""
    names, periods = list(scenario.tracers), []
    quiet = not progress or bool(os.environ.get("FLUXNB_NO_PROGRESS"))
    for index in tqdm(range(scenario.periods), "Simulating", unit="period", ncols=88, disable=quiet):
        rng = np.random.default_rng([scenario.seed, index])
        air = simulate_air(scenario, index, rng)
        for source, log in record(scenario, index, air, rng).items():
            if len(log["time"]):
                suffix = ".csv.gz" if scenario.compress else ".csv"
                write_log(
                    folder / "raw" / f"simulated_{source}_{air.start:%Y%m%d_%H%M}{suffix}", air.start, log
                )
        tracers = scenario.tracers.values()
        periods.append(
            air.truth
            | {
                "time": np.datetime64(air.start, "ns"),
                "flux": [air.fluxes[name][0] for name in names],
                "expected_flux": [air.fluxes[name][1] for name in names],
                "lag": [true_lag(tracer, index) for tracer in tracers],
                "response_time": [true_response_time(scenario, tracer, index) for tracer in tracers],
            }
        )
    columns = {key: np.array([period[key] for period in periods]) for key in periods[0]}
    answer = xr.Dataset(
        {key: (("time", "species")[: values.ndim], values) for key, values in columns.items()},
        {"species": np.array(names, dtype=str)},
        {
            "title": "The true answer of a simulated campaign",
            "simulated": 1,
            "scenario": scenario.model_dump_json(),
        },
    )
    with atomic.replacing(folder / TRUTH_FILE) as scratch:
        write_netcdf(answer, scratch)


def write_log(path: Path, start: dt.datetime, log: Log) -> None:
    milliseconds = nanoseconds(start) // 10**6 + np.rint(log["time"] * 1000).astype(np.int64)
    columns = {"time": pa.array(milliseconds.view("datetime64[ms]"))}
    columns |= {name: pa.array(values.astype(np.float32)) for name, values in log.items() if name != "time"}
    text = io.BytesIO()
    text.write(b"# Simulated data\n")
    arrow_csv.write_csv(pa.table(columns), text)
    with atomic.replacing(path, durable=False) as scratch:
        scratch.write_bytes(
            gzip.compress(text.getvalue(), 1, mtime=0) if path.suffix == ".gz" else text.getvalue()
        )


def _settings_text(scenario: Scenario, processing: Mapping[str, object]) -> str:
    sources: dict[str, Any] = {"tower": {"files": "raw/simulated_tower_2*", "rate": scenario.rate}}
    for name, analyser in scenario.analysers.items():
        if analyser.rate is not None:
            sources[name] = {"files": f"raw/simulated_{name}_2*", "rate": analyser.rate}
            if analyser.clock_offset or analyser.clock_drift:
                clock = {"clock_offset": analyser.clock_offset, "clock_drift": analyser.clock_drift}
                sources[name] |= clock | {"clock_set": scenario.start}
    profile = [
        {"height": level, "source": "mast", "stamps": "end", "wind_speed": f"wind_{level:g}"}
        | {"temperature": _inline(column=f"temperature_{level:g}", units="degC")}
        for level in scenario.levels
    ]
    if profile:
        sources["mast"] = {"files": "raw/simulated_mast_2*", "rate": 1 / seconds(scenario.period)}
    site = {key: getattr(scenario, key) for key in ("measurement_height", "displacement_height", "pressure")}
    sonic = {
        "source": "tower",
        "u": "u",
        "v": "v",
        "w": "w",
        "orientation": 270,
        "ts": _inline(column="ts", units="degC"),
    }
    document = {
        "name": scenario.name,
        "simulated": True,
        "site": site,
        "sources": sources,
        "sonic": sonic,
        "analysers": {
            name: _analyser_settings(name, analyser) for name, analyser in scenario.analysers.items()
        },
        "profile": profile,
        "processing": {"period": scenario.period, **processing},
    }
    return tomlkit.dumps({key: value for key, value in document.items() if value not in ({}, [])})


def _analyser_settings(name: str, analyser: Analyser) -> dict[str, object]:
    lags = [lag for tracer in analyser.species.values() for lag in (tracer.lag, true_lag(tracer, 10**9))]
    settings: dict[str, object] = {
        "source": "tower" if analyser.rate is None else name,
        "path": analyser.path,
        "lag_window": list(
            analyser.lag_window or (float(np.floor(min(lags))) - 3, float(np.ceil(max(lags))) + 3)
        ),
    }
    if analyser.disjunct:
        settings["disjunct"] = True
    if analyser.zeros:
        settings["diagnostics"] = f"{name}_valve"
    species = {}
    for key, tracer in analyser.species.items():
        species[key] = _inline(units=tracer.units)
        if not TracerUnits.of(key, tracer).is_density:
            species[key]["basis"] = tracer.basis
        elif "g/" in tracer.units and key not in constants.GAS_MOLAR_MASSES:
            species[key]["aerosol"] = True
    return settings | {"species": species}


def _inline(**values: object) -> Any:
    table = tomlkit.inline_table()
    table.update(values)
    return table
