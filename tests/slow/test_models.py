import numpy as np
import pytest

from fluxnb.slow import accumulation, gradients
from fluxnb.slow.correlation import modelled_correlation
from fluxnb.slow.sensor import slow_sensor


@pytest.mark.parametrize(("dead_band", "expected"), [(0, 0.627), (accumulation.DEAD_BAND, 0.506)])
def test_gaussian_turbulence_gives_its_beta(dead_band, expected):
    w, apart = np.random.default_rng(0).standard_normal((2, 2_000_000))
    scalar = 0.6 * w + apart
    difference = accumulation.conditional_difference(w, scalar, dead_band)
    assert accumulation.optimal_beta(np.mean(w * scalar), 1.0, difference) == pytest.approx(
        expected, abs=0.002
    )
    assert accumulation.conditional_weights(w, dead_band) @ scalar == pytest.approx(difference)


@pytest.mark.parametrize("response_time", [0.01, 0.3, 2.0])
def test_the_sensor_follows_a_ramp_exactly_however_fast_it_is(response_time):
    time = np.arange(50) / 10
    expected = time - response_time * (1 - np.exp(-time / response_time))
    np.testing.assert_allclose(slow_sensor(time, 10, response_time), expected, atol=1e-12)


def test_no_response_time_changes_nothing_and_gaps_stay():
    series = np.array([np.nan, 3, 3, np.nan, 3, 5])
    np.testing.assert_array_equal(slow_sensor(series, 10, 0), series)
    np.testing.assert_allclose(slow_sensor(series, 10, 1)[:5], series[:5])


def test_the_published_coefficients_at_the_papers_grassland():
    slowness, table = 1 / (0.4 * 2.4 / 2), accumulation.PUBLISHED["allouche_table2"]
    assert [table[kind].beta(slowness, 0.1) for kind in ("heat", "gas")] == pytest.approx(
        [0.839, 0.606], abs=0.001
    )
    assert table["heat"].beta(slowness, -0.1) == 0.59


def test_the_refit_ignores_wild_periods():
    slowness = np.random.default_rng(0).uniform(0.5, 15, 200)
    beta = 0.3 * slowness**0.8 + 0.6
    beta[::10] *= 20
    assert accumulation.refit(slowness, beta, 0.6)[:3] == pytest.approx((0.3, 0.8, 0.6), abs=0.002)


def test_correlations_are_fitted_on_each_side_of_neutral():
    zeta = np.array([-3, -2, -1, 0.1, 0.2, 0.6])
    correlation = np.where(zeta > 0, -0.4 + 0.2 * zeta, 0.4 - 0.05 * zeta)
    np.testing.assert_allclose(modelled_correlation(correlation, zeta, varies=True), correlation)
    np.testing.assert_allclose(modelled_correlation(correlation, zeta, varies=False), [0.5] * 3 + [-0.34] * 3)


def test_a22_by_hand():
    # L1 = 0.65 × 0.2/0.5 = 0.26 m and L2 = 0.35 × 2/0.5 = 1.4 m, so L = 0.21928 m.
    assert gradients.a22_momentum(0.2, 2.0, 0.5) == pytest.approx(-0.2 * 0.21928 * 0.5, rel=1e-4)
    # N = 0.125262 /s, L1 = 0.35 × 0.3/0.4 = 0.2625 m and L2 = 0.65 × 0.2/N = 1.03782 m, so L = 0.20951 m.
    assert gradients.a22_heat(0.2, 0.3, 0.4, 250.0) == pytest.approx(-0.2 * 0.20951 * 0.4, rel=1e-4)


def test_a_gradient_uses_the_levels_that_a_period_has():
    heights = np.array([1.0, 2.0, 4.0, 8.0])
    means = np.tile(3 + 0.5 * np.log(heights), (3, 1))
    means[1, :2] = means[2, :3] = np.nan
    np.testing.assert_allclose(gradients.profile_gradient(heights, means, 2.5), [0.2, 0.2, np.nan])
