"""Files of every format version still open whole. They are simulated, and are never changed."""

from pathlib import Path

import h5py
import pytest
from helpers import run

import fluxnb

FIRST = Path(__file__).parent / "stored" / "1"


def test_settings_of_version_1(tmp_path):
    settings = fluxnb.load_campaign(FIRST, out=tmp_path).settings
    assert (settings.site.measurement_height, settings.sonic.orientation) == (10, 270)
    assert list(settings.analysers["box"].species) == ["co2", "h2o"]
    assert settings.processing.period_seconds == 600


def test_results_of_version_1(tmp_path):
    results = fluxnb.load_results(FIRST)
    with h5py.File(FIRST / "results.nc") as file:
        assert set(file) - set(results.dims) <= set(results.variables)
    assert results["flux"].values[0] == pytest.approx([3.12517646, 0.69415354])
    assert "co2" in fluxnb.tables.findings(results)._repr_html_()
    assert fluxnb.load_results(fluxnb.save_results(results, tmp_path)).identical(results)


def test_tilt_fit_of_version_1(small):
    results = run(small, {"processing.rotation": "planar", "tilt.file": str(FIRST / "tilt.json")})
    assert '"w_offset":0.008325635617360579' in results.attrs["tilt_fit"]
    assert results["flux"].notnull().all()
