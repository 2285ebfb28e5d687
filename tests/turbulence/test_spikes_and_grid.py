import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from fluxnb.turbulence import grid
from fluxnb.turbulence.spikes import despike

WAVE = np.sin(np.arange(3000) / 20)  # never more than 1.42 σ from its mean


def test_short_runs_are_replaced_and_long_ones_kept():
    series = WAVE.copy()
    series[500] += 8
    series[1000:1003] -= 8
    series[2000:2004] += 8
    cleaned, spikes = despike(series[None], 3.5, window=600, max_run=3)
    assert np.flatnonzero(spikes).tolist() == [500, 1000, 1001, 1002]
    np.testing.assert_allclose(cleaned[0, 999:1004], np.linspace(WAVE[999], WAVE[1003], 5))
    np.testing.assert_array_equal(cleaned[~spikes], series[None][~spikes])


def test_a_huge_spike_does_not_hide_a_smaller_one():
    series = WAVE.copy()
    series[[700, 720]] += [1000, 6]
    assert np.flatnonzero(despike(series[None], 3.5, 600, 3)[1]).tolist() == [700, 720]


def test_gaps_stay_gaps_and_the_ends_are_searched():
    series = WAVE + 400
    series[100:200] = np.nan
    series[[0, 200, 2999]] += 9
    cleaned, spikes = despike(series[None], 3.5, 600, 3)
    assert np.flatnonzero(spikes).tolist() == [0, 200, 2999]
    np.testing.assert_array_equal(np.isnan(cleaned[0]), np.isnan(series))
    assert cleaned[0, 200] == series[201]


def test_constant_and_empty_rows_have_no_spikes():
    assert not despike(np.array([np.full(500, 0.1), np.full(500, np.nan)]), 3.5, 100, 3)[1].any()


@given(st.integers(0, 1000), st.floats(0.3, 2.5), st.floats(0, 0.6))
def test_each_slot_gets_one_sample_within_a_step_of_its_time(seed, step, jitter):
    rng = np.random.default_rng(seed)
    positions = np.sort(np.arange(0, 200, step) + rng.uniform(-jitter, jitter, len(np.arange(0, 200, step))))
    samples, slots = grid.assign_slots(positions, 200)
    assert len(set(samples)) == len(samples) and np.all(np.diff(slots) > 0)
    assert np.abs(positions[samples] - slots).max() <= 1
    assert len(slots) >= 0.85 * min(200, len(positions))


def test_stamps_on_the_half_step_lose_nothing():
    positions = np.arange(1000) + 0.5 + np.random.default_rng(0).uniform(-0.1, 0.1, 1000)
    assert grid.assign_slots(positions - grid.grid_phase(positions), 1000)[1].tolist() == list(range(1000))


def test_sparse_coverage_counts_only_long_gaps():
    valid = np.arange(18000) % 50 == 0
    assert grid.sparse_coverage(valid) == 1
    valid[9000:13500] = False
    assert grid.sparse_coverage(valid) == pytest.approx(0.75, abs=0.01)
