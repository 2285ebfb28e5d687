import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluxnb.turbulence import rotation
from fluxnb.turbulence.planar_fit import fit_planes, tilt_angles

speeds = st.floats(-20, 20)
slopes = st.floats(-0.3, 0.3)


@given(speeds, speeds, speeds)
def test_double_rotation_turns_the_mean_wind_into_u(u, v, w):
    matrix = rotation.double_rotation(np.array([u, v, w]))
    np.testing.assert_allclose(matrix @ [u, v, w], [np.linalg.norm([u, v, w]), 0, 0], atol=1e-9)
    np.testing.assert_allclose(matrix @ matrix.T, np.eye(3), atol=1e-12)
    assert np.linalg.det(matrix) == pytest.approx(1)


@given(speeds, speeds, slopes, slopes)
def test_planar_rotation_levels_a_wind_in_the_plane(u, v, b1, b2):
    wind = np.array([u, v, b1 * u + b2 * v])
    matrix = rotation.planar_rotation(wind, np.array([b1, b2]))
    np.testing.assert_allclose(matrix @ wind, [np.linalg.norm(wind), 0, 0], atol=1e-9)
    assert np.linalg.det(matrix) == pytest.approx(1)


@pytest.mark.parametrize(
    ("u", "v", "bearing", "left_handed", "expected"),
    [(1, 0, 270, False, 270), (0, 1, 270, False, 180), (-1, -1, 270, False, 45), (0, 1, 180, True, 270)],
)
def test_wind_direction(u, v, bearing, left_handed, expected):
    assert rotation.wind_direction(u, v, bearing, left_handed) == pytest.approx(expected)


def test_sectors_may_cross_north():
    directions = np.array([345, 355, 10, 25, 180, np.nan])
    assert rotation.in_sectors(directions, [(350, 20)]).tolist() == [False, True, True, False, False, False]


def winds(count, seed=0):
    rng = np.random.default_rng(seed)
    direction, speed = rng.uniform(0, 360, count), rng.uniform(1, 6, count)
    return direction, -speed * np.sin(np.radians(direction)), -speed * np.cos(np.radians(direction)), rng


def test_the_planar_fit_is_ordinary_least_squares():
    direction, u, v, rng = winds(60)
    w = 0.03 + 0.1 * u - 0.05 * v + 0.02 * rng.standard_normal(60)
    fit = fit_planes(np.column_stack([u, v, w]), direction)
    expected = np.linalg.lstsq(np.column_stack([np.ones(60), u, v]), w)[0]
    np.testing.assert_allclose([fit.offset, *fit.slopes[123]], expected)
    # The bootstrap's scatter is the regression's standard error.
    assert fit.resampled[:, 0, 0].std() == pytest.approx(0.02 / np.linalg.norm(u - u.mean()), rel=0.3)


def test_the_directional_fit_finds_a_plane_on_each_side():
    direction, u, v, _ = winds(1500)
    w = 0.04 + np.where(direction < 180, 0.1, -0.05) * u
    fit = fit_planes(np.column_stack([u, v, w]), direction, half_width=15)
    np.testing.assert_allclose(fit.slopes[[90, 270]], [[0.1, 0], [-0.05, 0]], atol=0.002)
    assert fit.offset == pytest.approx(0.04, abs=0.005)
    assert tilt_angles(fit.slopes[90])[0] == pytest.approx(-np.degrees(np.arctan(0.1)), abs=0.1)


def test_sectors_widen_where_data_are_few():
    direction, u, v, _ = winds(600)
    some = (direction > 90) | (np.arange(600) < 20)
    fit = fit_planes(np.column_stack([u, v, 0 * u])[some], direction[some], half_width=15, min_periods=20)
    assert fit.half_width[270] == 15 and fit.half_width[45] > 40 and fit.periods.min() >= 20
