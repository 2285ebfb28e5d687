"""Check values that were worked out apart from this code, for the set-ups of Wintjen et al. (2019)."""

import numpy as np
import pytest
from scipy import signal

import fluxnb
from fluxnb.attenuation import cospectral, horst, power, transfer
from fluxnb.attenuation.site_cospectrum import fit_site_cospectrum, site_cospectrum
from fluxnb.turbulence import kaimal
from fluxnb.turbulence.spectra import Bins

F = np.geomspace(1e-6, 1e3, 20000)
BOG = kaimal.scalar_cospectrum(F * 2.232 / 1.38, -0.23)


@pytest.mark.parametrize(
    ("height", "wind", "zeta", "length", "flow", "distance", "expected"),
    [(2.232, 1.38, -0.23, 12, 2.0, 0.05, 0.845), (17.6, 1.89, -3.27, 48, 2.1, 0.32, 0.951)],
)
def test_theo_for_the_bog_and_the_forest(height, wind, zeta, length, flow, distance, expected):
    total = transfer.sonic_path(F, 0.15, wind) * transfer.separation(F, distance, wind)
    total *= transfer.tube(F, length, 0.004, flow / 60_000, 0.87) * transfer.first_order(F, 0.3, "amplitude")
    assert transfer.kept_share(kaimal.scalar_cospectrum(F * height / wind, zeta), total) == pytest.approx(
        expected, abs=0.001
    )


@pytest.mark.parametrize(
    ("form", "expected"), [("wintjen", 0.657), ("horst", 0.622), ("amplitude", 0.724), ("general", 0.700)]
)
def test_the_four_first_order_forms(form, expected):
    assert transfer.kept_share(BOG, transfer.first_order(F, 1.37, form, 0.66)) == pytest.approx(
        expected, abs=0.001
    )


def test_the_shift_that_maximises_the_covariance():
    bins = Bins(36000, 20.0, 50)
    shares = kaimal.scalar_cospectrum(bins.frequency * 2.232 / 1.38, -0.23) * np.diff(np.log(bins.bounds))
    assert cospectral.Sensor.tied("general", bins, shares, 0.0).shift(1.37) == pytest.approx(0.66, abs=0.02)
    assert cospectral.Sensor.tied("general", bins, shares, None).shift(1.37) == 0


def test_horsts_formula():
    peak = horst.peak_frequency(-0.23, 1.38, 2.232)
    assert horst.horst_attenuation(peak, 1.37, horst.horst_exponent(-0.23)) == pytest.approx(0.667, abs=0.001)
    assert horst.peak_frequency(2.0, 1, 1) == pytest.approx(1.0425)
    assert transfer.first_order(horst.undamped_limit(0.73), 0.73, "horst") == pytest.approx(0.98)


@pytest.mark.parametrize("path", [transfer.sonic_path, transfer.scalar_path])
def test_paths_lose_nothing_at_low_frequencies(path):
    kept = path(np.geomspace(1e-12, 100, 500), 0.15, 2.0)
    assert kept[0] == 1 and np.all(np.diff(kept) <= 1e-9) and kept[-1] < 0.3


def test_a_tube_damps_less_once_it_is_turbulent():
    flow = 2300 * np.pi * 0.004 * 1.46e-5 / 4
    assert (
        transfer.tube(1.0, 12, 0.004, 0.99 * flow, 0.87)
        < 0.6
        < 0.98
        < transfer.tube(1.0, 12, 0.004, 1.01 * flow, 0.87)
    )


def test_only_the_separation_across_the_wind_counts():
    np.testing.assert_allclose(
        transfer.lateral_distance(0.3, 90, np.array([90, 270, 0, 120])), [0, 0, 0.3, 0.15], atol=1e-12
    )


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize("cycles", [0.3, 0.8, 2.5])
def test_averaging_keeps_what_detrending_a_wave_leaves(cycles, linear):
    waves = np.sin(
        2 * np.pi * cycles * np.linspace(0, 1, 4000) + np.linspace(0, 2 * np.pi, 16, endpoint=False)[:, None]
    )
    left = 2 * signal.detrend(waves, type="linear" if linear else "constant").var()
    assert transfer.averaging(cycles / 1800, 1800, linear) == pytest.approx(left, abs=0.001)


def test_the_site_model_peaks_at_its_peak_and_is_found_again():
    n = np.geomspace(1e-3, 100, 41)
    assert F[np.argmax(site_cospectrum(F, 0.2, 0.7))] == pytest.approx(0.2, rel=0.01)
    assert fit_site_cospectrum(n, 3 * site_cospectrum(n, 0.2, 0.7)) == pytest.approx((0.2, 0.7), rel=1e-3)


def test_ibroms_constants_are_found_again():
    speed, cutoffs = np.linspace(1, 6, 20), np.geomspace(0.05, 0.4, 7)
    assert power.fit_ibrom(0.02 * speed[:, None] / (0.07 + cutoffs) + 1, speed, cutoffs) == pytest.approx(
        (0.02, 0.07), rel=0.03
    )


def test_spectral_slopes():
    f = np.geomspace(0.001, 5, 40)
    np.testing.assert_allclose(power.spectral_slope(np.array([f ** (-2 / 3), 3 * f]), f), [-2 / 3, 1])


@pytest.mark.parametrize(("before", "after"), [(0, 9000), (400, 10)])
def test_a_step_response_gives_tau_and_the_delay(before, after):
    time = np.arange(0, 30, 0.1)
    clean = before + (after - before) * (1 - np.exp(-np.maximum(time - 9.7, 0) / 2.0))
    fit = fluxnb.fit_step_response(
        time, clean + 0.02 * abs(after - before) * np.random.default_rng(0).standard_normal(300)
    )
    assert abs(fit.tau - 2) < 3 * fit.tau_error < 0.15 and fit.start == pytest.approx(9.7, abs=0.1)
    with pytest.raises(fluxnb.FluxnbError, match="three response times"):
        fluxnb.fit_step_response(time[:120], clean[:120])


def test_noise_is_no_step():
    with pytest.raises(fluxnb.FluxnbError, match="No step"):
        fluxnb.fit_step_response(np.arange(200), np.random.default_rng(0).standard_normal(200))
