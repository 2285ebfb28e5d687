"""Footprints, storage, sectors, exports and the comparison with EddyPro."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from helpers import changed, edit_raw, raw_files, run
from scipy import integrate, io

import fluxnb
from fluxnb.cli import main
from fluxnb.turbulence import footprint


def test_the_footprint_peaks_at_087_and_integrates_to_one():
    x = np.geomspace(0.1, 1e7, 200_000)
    total = integrate.cumulative_trapezoid(footprint.crosswind_integrated(x), x, initial=0)
    assert x[np.argmax(footprint.crosswind_integrated(x))] == pytest.approx(0.87, abs=0.001) == footprint.PEAK
    assert total[-1] == pytest.approx(1, abs=0.002)
    for share in (0.5, 0.7, 0.9):
        assert np.interp(footprint.scaled_distance(share), x, total) == pytest.approx(share, abs=0.002)


def test_the_crosswind_spread_by_hand():
    across = np.linspace(-400, 400, 8001)
    slice_ = footprint.footprint(
        np.array(100.0), across, scale=50, height=10, sigma_v=0.8, ustar=0.4, zeta=-0.5
    )
    assert integrate.trapezoid(slice_, across) == pytest.approx(footprint.crosswind_integrated(2.0) / 50)
    assert np.sqrt(np.average(across**2, weights=slice_)) == pytest.approx(
        2.17 * (1.66 * 4 / 41) ** 0.5 * 20 / 0.8, rel=1e-3
    )


def test_distances_follow_the_boundary_layer_and_say_why_they_are_missing(small):
    for number, path in enumerate(raw_files(small)):
        edit_raw(path, lambda table, number=number: table.assign(h=12.0 if number == 1 else 200.0))
    edit_raw(raw_files(small)[2], lambda table: table.assign(w=0.01 * table["w"]))
    results = run(small, {"site.boundary_layer_height": {"source": "tower", "column": "h"}})
    reasons = np.array(results["footprint_status"].flag_meanings.split())[results["footprint_status"]]
    assert reasons[:3].tolist() == ["computed", "above_boundary_layer", "ustar_too_low"]
    expected = 0.87 * 10 / (1 - 10 / 200) * 0.4 * results["wind_speed"] / results["ustar"]
    np.testing.assert_allclose(results["footprint_peak"], expected.where(reasons == "computed"), rtol=1e-3)


def test_the_climatology_lies_upwind_and_holds_its_share(small):
    one = run(small).isel(time=[0])
    grid = fluxnb.footprint_climatology(
        one.assign(wind_direction=("time", [90.0])), extent=float(one["footprint_70"][0])
    )
    top = grid.isel(grid["footprint"].argmax(...))
    assert top["east"] > 0 and top["north"] == 0
    assert grid.covered == pytest.approx(0.7, abs=0.01)


def test_storage_of_a_steady_rise_needs_no_neighbours(small):
    before = run(small)
    for path in raw_files(small):
        edit_raw(path, lambda table: table.assign(co2=table["co2"] + 6 * np.arange(3000) / 3000))
    results = run(small)
    dry_air = 1e5 / (8.314462 * results["air_temperature"]) * (1 - results["water_mole_fraction"])
    np.testing.assert_allclose(
        (results["storage"] - before["storage"]).sel(species="co2"), 10 * dry_air * 6 / 600, rtol=0.01
    )
    np.testing.assert_array_equal(
        run(small, {"sources.tower.files": "raw/*_1000.csv"})["storage"][0], results["storage"][6]
    )


def test_warming_stores_heat_but_no_open_path_gas(tmp_path):
    species = {"co2": {"units": "mmol/m3", "mean": 17}}
    campaign = fluxnb.simulate.campaign(
        tmp_path, periods=1, heat_flux=0, rate=2, analysers={"a": {"path": "open", "species": species}}
    )
    warming = 3 * np.arange(3600) / 3600
    edit_raw(
        raw_files(campaign)[0],
        lambda t: t.assign(
            ts=t["ts"] + warming, co2=t["co2"] * (t["ts"] + 273.15) / (t["ts"] + warming + 273.15)
        ),
    )
    results = run(campaign)
    assert abs(results["storage"].item()) < 0.01  # the density alone would give −0.98
    assert results["sensible_heat_storage"].item() == pytest.approx(10 * 1.2 * 1005 * 3 / 1800, rel=0.02)


def test_sector_means(small):
    results = run(small).sel(species=["co2"])
    north = results.assign(wind_direction=("time", [350.0, 10, 44] * 2 + [46, 90, 134] * 2))
    means = fluxnb.sector_means(north, sectors=4).sel(species="co2")
    assert means["periods"].values.tolist() == [6, 6, 0, 0]
    assert means["flux"][1] == pytest.approx(float(results["flux"][6:].mean()))


def exported(campaign, results, kind, name):
    fluxnb.save_results(results, campaign.out)
    outcome = CliRunner().invoke(
        main,
        ["export", str(campaign.out / "results.nc"), "--format", kind, "--out", str(campaign.out / name)],
    )
    assert outcome.exit_code == 0, outcome.output
    return campaign.out / name


def test_the_fluxnet_table(small):
    for path in raw_files(small)[3:6]:
        path.unlink()
    half_hours = {"processing.period": "30min", "site.utc_offset": 1}
    usual = run(small, half_hours)
    results = run(
        small, half_hours | {"analysers.box.species.co2.flux_units": "mg m-2 h-1", "quality.min_ustar": 5}
    )
    path = exported(small, results, "fluxnet", "fluxnet.csv")
    assert set(path.read_text().splitlines()[2].split(",")[2:]) == {"-9999"}
    table = pd.read_csv(path, na_values=-9999)
    assert table["TIMESTAMP_START"].tolist() == [202407010900, 202407010930, 202407011000, 202407011030]
    assert table["TIMESTAMP_END"].tolist()[:-1] == table["TIMESTAMP_START"].tolist()[1:]
    co2 = usual.sel(species="co2")
    expected = {
        "FC": co2["flux"],
        "SC": co2["storage"],
        "FC_SSITC_TEST": co2["qc_flag"].where(co2["flux"].notnull()),
    }
    expected |= {
        "H": usual["sensible_heat_flux"],
        "LE": usual["latent_heat_flux"],
        "TAU": -usual["air_density"] * usual["ustar"] ** 2,
    }
    expected |= {
        "USTAR": usual["ustar"],
        "WS": usual["wind_speed"],
        "WD": usual["wind_direction"],
        "ZL": 10 / usual["obukhov_length"],
    }
    for name, values in expected.items():
        np.testing.assert_allclose(table[name], values, rtol=1e-6, err_msg=name)


def test_the_innflux_structure(small):
    changes = {"sources.ptr": {"files": "raw/*", "rate": 5}, "analysers.box.species.toluene": None}
    changes["analysers.ptr"] = {
        "source": "ptr",
        "lag_window": [0, 3],
        "basis": "dry",
        "species": {"toluene": {"units": "pptv"}},
    }
    results = run(small, changes)
    content = io.loadmat(exported(small, results, "innflux", "results.mat"), simplify_cells=True)
    met, tracer, toluene = content["results"]["MET"], content["TRACER"], results.sel(species="toluene")
    assert content["time"][0] == pytest.approx(739434 + 9 / 24, abs=1e-8) and content["hour"][3] == 9.5
    assert [one["name"] for one in content["IRGA"]] == ["co2", "h2o"] and tracer["name"] == "toluene"
    fields = "uvw std_uvw hws wdir tilt uw vw uv uu vv ww ust T std_T wT L zoL "
    fields += "cospec_wT cospec_wT_scaled p theta theta_v wtheta wtheta_v qaqc"
    assert set(met) == set(fields.split())
    checks = "completeness SST flux_SNR flux_noise_std flux_noise_mean flux_noise_rmse "
    checks += "random_error_FS random_error_noise random_flux"
    assert set(tracer["qaqc"]) == {*checks.split(), "cospec_integral"}
    np.testing.assert_allclose(met["p"], 1000)
    np.testing.assert_allclose(met["ust"], np.hypot(met["uw"], met["vw"]) ** 0.5)
    np.testing.assert_allclose(content["IRGA"][0]["flux2"], results["flux"].sel(species="co2"))
    np.testing.assert_allclose(tracer["mean"], toluene["mean"] / 1000)
    np.testing.assert_allclose(tracer["flux1"], toluene["period_flux"])
    assert tracer["cospec"].shape == (12, len(content["freq"]))


def full_output(results, dates="%Y-%m-%d"):
    """A table laid out as EddyPro's manual describes it, with 2 H + 5 for H."""
    rows = [
        "file_info,,,corrected_fluxes_and_quality_flags,,,",
        "filename,date,time,H,co2_flux,u*,Tau",
        ",[yyyy-mm-dd],[HH:MM],[W+1m-2],[µmol+1s-1m-2],[m+1s-1],[kg+1m-1s-2]",
    ]
    for number, end in enumerate(pd.DatetimeIndex(results["time_bounds"][:, 1])):
        one = results.isel(time=number, species=0)
        values = [
            2 * one["sensible_heat_flux"] + 5,
            -9999 if number == 4 else one["flux"],
            one["ustar"],
            -one["momentum_flux"],
        ]
        rows.append(
            ",".join(
                [
                    f"raw_{number}.csv",
                    end.strftime(dates),
                    f"{end:%H:%M}",
                    *(repr(float(value)) for value in values),
                ]
            )
        )
    return "\r\n".join(rows) + "\r\n"


@pytest.mark.parametrize("resaved", [False, True])
def test_a_full_output_table_is_matched_by_the_periods_ends(small, tmp_path, resaved):
    results, path = run(small), tmp_path / "full_output.csv"
    path.write_bytes(
        full_output(results, "%d/%m/%Y" if resaved else "%Y-%m-%d").encode("cp1252" if resaved else "utf-8")
    )
    if resaved:
        with pytest.raises(fluxnb.FluxnbError, match="date_format"):
            fluxnb.compare_eddypro(results, path)
    comparison = fluxnb.compare_eddypro(results, path, date_format="%d/%m/%Y" if resaved else None)
    fits = comparison[["slope", "offset", "r", "periods"]].to_dataframe().drop(columns="units")
    np.testing.assert_allclose(
        fits.loc[["H", "co2_flux", "Tau"]], [[0.5, -2.5, 1, 12], [1, 0, 1, 11], [1, 0, 1, 12]], atol=1e-9
    )
    assert "0.5000" in fluxnb.tables.eddypro_agreement(comparison)
    with pytest.raises(fluxnb.FluxnbError, match="last 10 minutes and ours 30"):
        fluxnb.compare_eddypro(
            run(changed(small, {"processing.period": "30min"})),
            path,
            date_format="%d/%m/%Y" if resaved else None,
        )


@pytest.mark.real_data
def test_finse_against_eddypro_in_one_step(real_campaign, reference_data):
    comparison = fluxnb.compare_eddypro(
        run(real_campaign("finse")), reference_data / "finse/eddypro_plain.csv"
    )
    fluxes = comparison.sel(quantity=["H", "LE", "co2_flux", "u*"])
    assert (
        (abs(fluxes["slope"] - 1) < 0.01).all()
        and (fluxes["r"] > 0.9999).all()
        and (fluxes["periods"] == 48).all()
    )


def test_an_assumed_orientation_is_pointed_out_at_the_users_own_line(small):
    for orientation in (None, 270):
        with pytest.warns(UserWarning, match="periods|simulated|is not set") as caught:
            fluxnb.export(
                run(small, {"sonic.orientation": orientation}), small.out / "a.csv", format="fluxnet"
            )
        assert any("WD" in str(one.message) for one in caught) == (orientation is None)
        assert {one.filename for one in caught} == {__file__}
