"""The figures in docs/validation.md.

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
STEADY = {"changeability": 0, "heat_flux": 0, "midday_heat_flux": 0, "measurement_height": 5}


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


def simulated(
    name: str, changes: dict[tuple[str, ...], object], **scenario: object
) -> tuple[xr.Dataset, xr.Dataset]:
    campaign = fluxnb.simulate.campaign(Path(sys.argv[1], name), processing={"despike": "off"}, **scenario)
    campaign = with_changes(campaign, changes)
    return fluxnb.compute_fluxes(campaign, fluxnb.summarise(campaign, progress=False)), fluxnb.simulate.truth(
        campaign
    )


def weak_fluxes() -> None:
    gas = {"flux": -0.07, "midday_flux": 0.1, "lag": 3.0, "noise": 0.15}
    analysers = {"a": {"species": {f"gas{number}": gas for number in range(40)}, "lag_window": [-5, 10]}}
    for method in ("cumulative", "maximum", "smoothed"):
        results, truth = simulated(
            "weak", {("processing", "lag"): method}, periods=96, rate=5, analysers=analysers, **STEADY
        )
        along = float((results["flux"] * np.sign(truth["flux"])).mean() / abs(truth["flux"]).mean())
        print(f"weak, {method}: flux in the true direction over the truth {along:.3f}", end="; ")
        print(
            f"lag off by at most {float(abs(results['lag'] - 3).max()):.1f} s; "
            f"flux/lod {float(abs(truth['flux']).mean() / results['lod'].mean()):.2f}"
        )


def errors() -> None:
    species = {"clean": {"flux": 3}, "noisy": {"flux": 3, "noise": 1}} | {
        f"noise{number}": {"noise": 1} for number in range(8)
    }
    sparse = {"rate": 0.2, "jitter": 1.5, "disjunct": True, "species": {"sparse": {"flux": 3, "lag": 6.4}}}
    analysers = {"a": {"species": species}, "qms": sparse}
    results, truth = simulated(
        "ensemble", {("analysers", "a", "lag"): 0}, periods=1000, rate=2.5, analysers=analysers, **STEADY
    )
    stated = np.sqrt((results["random_error"] ** 2).mean("time")) / results["flux"].std("time")
    print("error over scatter:", stated.to_series()[["clean", "noisy", "sparse"]].round(2).to_dict())
    print(
        "noise above its limit:",
        float((abs(results["flux"]) > results["lod"]).isel(species=slice(2, 10)).mean()),
    )
    print(
        "disjunct lag and flux:",
        float(results["lag"][0, -1]),
        float(results["flux"][:, -1].mean() / truth["flux"][:, -1].mean()),
    )


def tilt() -> None:
    for rotation in ("none", "double", "planar", "directional"):
        results, truth = simulated(
            "tilt",
            {("processing", "rotation"): rotation},
            periods=96,
            pitch=6,
            direction_spread=150,
            heat_flux=100,
        )
        print(
            f"tilt, {rotation}: mean absolute error "
            f"{100 * float(abs(results['cov_w_ts'] / truth['cov_w_ts'] - 1).mean()):.1f} %"
        )


def damping() -> None:
    species = {
        f"tau{tau}": {"flux": 2, "midday_flux": 6, "lag": 2, "response_time": tau, "noise": 0.05}
        for tau in (0.3, 1, 2)
    }
    for method, lag in [
        ("ico", 2.0),
        *((method, "cumulative") for method in ("none", "ico", "sico", "iog", "ips")),
    ]:
        changes = {
            ("processing", "spectral_correction"): method,
            ("analysers", "a", "lag"): lag,
            ("analysers", "a", "ips_noise"): "joint",
        }
        results, truth = simulated(
            "damped", changes, measurement_height=3, wind_speed=2.5, analysers={"a": {"species": species}}
        )
        print(
            method,
            lag,
            "flux",
            (results["flux"].mean("time") / truth["flux"].mean("time")).values.round(3),
            "τ",
            results["tau"].mean("time").values.round(2),
        )


def stable_air() -> None:
    campaign = fluxnb.sample_campaign("stable", Path(sys.argv[1], "stable"), progress=False)
    summaries = fluxnb.summarise(campaign, progress=False)
    share = fluxnb.compute_fluxes(campaign, summaries)["flux"].mean("time") / fluxnb.simulate.truth(campaign)[
        "flux"
    ].mean("time")
    mean = (
        fluxnb.degrade(campaign, summaries, "co2", progress=False).sel(response_time=[1, 2, 5]).mean("time")
    )
    print(
        "stable, 1 Hz ammonia:",
        float(share.sel(species="nh3")),
        "; degraded CO2, refit:",
        (mean["vea_refit"] / mean["ec"]).values.round(3),
    )


if __name__ == "__main__":
    damping_at_finse()
    slow_sensors_at_finse()
    print("york-nox lags:", fluxnb.compute_fluxes(*load("york-nox"))["lag"].values[0])
    for site in SITES:
        against_eddypro(site)
    for simulation in (weak_fluxes, errors, tilt, damping, stable_air):
        simulation()
