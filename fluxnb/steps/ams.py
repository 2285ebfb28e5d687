"""Where the aerosol mass spectrometer's fluxes join the results."""

import pandas as pd
import xarray as xr

from fluxnb.settings.campaign import Campaign
from fluxnb.steps.results import Results


def with_ams(campaign: Campaign, results: Results) -> Results:
    return results


def ams_tables(results: xr.Dataset) -> dict[str, pd.DataFrame]:
    return {}
