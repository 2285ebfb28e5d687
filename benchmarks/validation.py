"""The figures in docs/validation.md that come from real measurements.

python benchmarks/validation.py SCRATCH_FOLDER
"""

import sys
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from campaigns import REFERENCE_DATA

import fluxnb
from fluxnb.settings.campaign import with_changes

SITES = ("finse", "usda-toa5", "de-hoh", "licor-ghg")


def load(site: str, **processing: str) -> tuple[fluxnb.Campaign, xr.Dataset]:
    campaign = fluxnb.load_campaign(REFERENCE_DATA / site, out=Path(sys.argv[1], site))
    campaign = with_changes(campaign, {("processing", key): value for key, value in processing.items()})
    return campaign, fluxnb.summarise(campaign, progress=False)


def against_eddypro(site: str) -> None:
    results = fluxnb.compute_fluxes(*load(site))
    both = fluxnb.compare_eddypro(results, REFERENCE_DATA / site / "eddypro_plain.csv")
    worst = abs(both["fluxnb"] - both["eddypro"]).max("time").to_series()
    print(
        site,
        "largest differences:",
        worst[["u*", "H", "LE", "co2_flux", "co2_time_lag", "h2o_time_lag"]].map("{:.2g}".format).to_dict(),
    )
    plain, full = (pd.read_csv(REFERENCE_DATA / site / f"eddypro_{kind}.csv") for kind in ("plain", "full"))
    grades = zip(
        ("qc_H", "qc_co2_flux", "qc_LE"), [results["qc_flag_heat"], *results["qc_flag"].T], strict=True
    )
    print(
        "  grades that agree:",
        {name: int(np.sum(ours.values == plain[name])) for name, ours in grades},
        "of",
        len(plain),
    )
    theo = fluxnb.compute_fluxes(*load(site, spectral_correction="theo"))
    kept = zip(
        ("H_scf", "Tau_scf", "co2_scf"),
        (theo["heat_attenuation"], theo["momentum_attenuation"], theo["attenuation"][:, 0]),
        strict=True,
    )
    print(
        "  theo's factor over EddyPro's, median:",
        {name: round(float(np.median(1 / ours.values / full[name])), 3) for name, ours in kept},
    )


def damping_at_finse() -> None:
    for species in ("h2o", "co2"):
        study = fluxnb.compare_damping(*load("finse", despike="replace", lag="cumulative"), species)
        print(f"finse {species}, {int(study['good'].sum())} good periods")
        print(
            study[["attenuation", "tau", "tau_low", "tau_high"]]
            .median("time")
            .assign(problem=study["problem"])
            .to_dataframe()
            .round(3)
            .to_string()
        )


def slow_sensors_at_finse() -> None:
    degraded = fluxnb.degrade(*load("finse", despike="replace", lag="cumulative"), "co2", progress=False)
    print("finse CO2, bias of the mean in %; refit on temperature:", np.round(degraded.attrs["refit"], 3))
    for name, chosen in (("stable", degraded["zeta"] > 0), ("unstable", degraded["zeta"] <= 0)):
        mean = degraded.isel(time=chosen).sel(response_time=[0, 1, 2]).mean("time")
        print(name, int(chosen.sum()), "periods")
        print(
            (100 * (mean[["lec", "vea", "vea_allouche_table2", "vea_refit"]] / mean["ec"] - 1))
            .to_dataframe()
            .round(1)
        )


if __name__ == "__main__":
    damping_at_finse()
    slow_sensors_at_finse()
    print("york-nox lags:", fluxnb.compute_fluxes(*load("york-nox"))["lag"].values[0])
    for site in SITES:
        against_eddypro(site)
