"""Eddy-covariance fluxes for the hard cases.

The public interface is the names in `__all__` here and in its packages `plots`, `simulate`, `tables` and
`widgets`. Everything else is internal.
"""

import importlib
from typing import TYPE_CHECKING

from fluxnb.version import __version__

if TYPE_CHECKING:
    from fluxnb import ams, course, plots, simulate, tables, widgets
    from fluxnb.attenuation.step_response import fit_step_response
    from fluxnb.errors import FluxnbError
    from fluxnb.io.ams_matrix import read_matrix, read_spectra
    from fluxnb.io.dataset import read
    from fluxnb.plots.setup import notebook
    from fluxnb.report.render import render_report
    from fluxnb.settings.campaign import Campaign, load_campaign
    from fluxnb.simulate.samples import sample_campaign
    from fluxnb.steps.ams_means import aerosol_cycle, aerosol_means, fpeak_summary
    from fluxnb.steps.averages import campaign_means, daily_cycle, sector_means
    from fluxnb.steps.damping_study import compare_damping
    from fluxnb.steps.draft.campaign import draft_campaign
    from fluxnb.steps.eddypro import compare_eddypro
    from fluxnb.steps.exports import export
    from fluxnb.steps.fluxes import compute_fluxes
    from fluxnb.steps.footprint import footprint_climatology
    from fluxnb.steps.in_memory import campaign_from_data
    from fluxnb.steps.lag_curves import lag_curves
    from fluxnb.steps.output import load_results, save_results
    from fluxnb.steps.overview import leading_species
    from fluxnb.steps.rotations import compare_rotations
    from fluxnb.steps.slow_study import compare_flux_models, degrade
    from fluxnb.steps.summarise import summarise
    from fluxnb.steps.thinning import thin
    from fluxnb.steps.tilt import fit_tilt, save_tilt

# Each name is imported on first use: workers and the command line start quickly, and load no plotting.
_HOMES = {
    "Campaign": "settings.campaign",
    "FluxnbError": "errors",
    "aerosol_cycle": "steps.ams_means",
    "aerosol_means": "steps.ams_means",
    "campaign_from_data": "steps.in_memory",
    "campaign_means": "steps.averages",
    "compare_damping": "steps.damping_study",
    "compare_eddypro": "steps.eddypro",
    "compare_flux_models": "steps.slow_study",
    "compare_rotations": "steps.rotations",
    "compute_fluxes": "steps.fluxes",
    "daily_cycle": "steps.averages",
    "degrade": "steps.slow_study",
    "draft_campaign": "steps.draft.campaign",
    "export": "steps.exports",
    "fit_step_response": "attenuation.step_response",
    "fit_tilt": "steps.tilt",
    "footprint_climatology": "steps.footprint",
    "fpeak_summary": "steps.ams_means",
    "lag_curves": "steps.lag_curves",
    "leading_species": "steps.overview",
    "load_campaign": "settings.campaign",
    "load_results": "steps.output",
    "notebook": "plots.setup",
    "read": "io.dataset",
    "read_matrix": "io.ams_matrix",
    "read_spectra": "io.ams_matrix",
    "render_report": "report.render",
    "sample_campaign": "simulate.samples",
    "save_results": "steps.output",
    "save_tilt": "steps.tilt",
    "sector_means": "steps.averages",
    "summarise": "steps.summarise",
    "thin": "steps.thinning",
}
_PACKAGES = ("ams", "course", "plots", "simulate", "tables", "widgets")

__all__ = [
    "Campaign",
    "FluxnbError",
    "__version__",
    "aerosol_cycle",
    "aerosol_means",
    "ams",
    "campaign_from_data",
    "campaign_means",
    "compare_damping",
    "compare_eddypro",
    "compare_flux_models",
    "compare_rotations",
    "compute_fluxes",
    "course",
    "daily_cycle",
    "degrade",
    "draft_campaign",
    "export",
    "fit_step_response",
    "fit_tilt",
    "footprint_climatology",
    "fpeak_summary",
    "lag_curves",
    "leading_species",
    "load_campaign",
    "load_results",
    "notebook",
    "plots",
    "read",
    "read_matrix",
    "read_spectra",
    "render_report",
    "sample_campaign",
    "save_results",
    "save_tilt",
    "sector_means",
    "simulate",
    "summarise",
    "tables",
    "thin",
    "widgets",
]


def __getattr__(name: str) -> object:
    if name in _PACKAGES:
        return importlib.import_module(f"fluxnb.{name}")
    if name in _HOMES:
        return getattr(importlib.import_module(f"fluxnb.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'fluxnb' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
