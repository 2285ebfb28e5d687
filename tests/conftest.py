import os
import shutil
from pathlib import Path

import pytest
from hypothesis import settings

import fluxnb

os.environ["FLUXNB_NO_PROGRESS"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")

ROOT = Path(__file__).parents[1]
REFERENCE_DATA = Path(os.environ.get("FLUXNB_REFERENCE_DATA", ROOT.parent / "shared" / "data"))


def pytest_runtest_setup(item):
    missing = None
    if item.get_closest_marker("real_data") and not REFERENCE_DATA.is_dir():
        missing = "the reference measurements are absent; set FLUXNB_REFERENCE_DATA to their folder"
    if item.get_closest_marker("browser"):
        from browsing import chromium_path

        if chromium_path() is None:
            missing = "Chromium is not on the PATH; install it or set FLUXNB_CHROMIUM"
    if missing:
        (pytest.fail if os.environ.get("FLUXNB_FORBID_SKIPS") else pytest.skip)(missing)


@pytest.fixture(scope="session")
def reference_data():
    return REFERENCE_DATA


@pytest.fixture(scope="session")
def real_campaign(tmp_path_factory):
    """Loads a reference campaign, with its results and cache kept out of the data's folder."""
    out = tmp_path_factory.mktemp("real")
    return lambda name: fluxnb.load_campaign(REFERENCE_DATA / name, out=out / name)


@pytest.fixture(scope="session")
def _small_master(tmp_path_factory):
    species = {
        "co2": {"units": "ppm", "mean": 420, "flux": 4, "midday_flux": -12, "lag": 0.4, "noise": 0.1},
        "h2o": {"units": "mmol/mol", "basis": "wet", "mean": 15, "flux": 1, "midday_flux": 4, "lag": 0.8},
        "toluene": {"mean": 2, "basis": "wet", "flux": 1, "lag": 1.6, "noise": 0.05},
    }
    folder = tmp_path_factory.mktemp("small") / "campaign"
    scenario = {"start": "2024-07-01T09:00:00", "periods": 12, "period": "10min", "rate": 5}
    fluxnb.simulate.campaign(folder, name="Small", analysers={"box": {"species": species}}, **scenario)
    settings_file = folder / "campaign.toml"
    settings_file.write_text("# The user's own comment\n" + settings_file.read_text())
    return folder


@pytest.fixture
def small(_small_master, tmp_path):
    """Two simulated hours with three gases, in a folder of the test's own."""
    return fluxnb.load_campaign(shutil.copytree(_small_master, tmp_path / "small"))
