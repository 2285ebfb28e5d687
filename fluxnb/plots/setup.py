"""Making plots draw in a notebook with no network."""

import sys
import warnings

import holoviews as hv

_prepared = False


def notebook() -> None:
    """Prepare a notebook for plots and widgets. Call it in the first cell, before importing hvplot.

    It puts the plotting library into the notebook itself, so that plots draw at field sites with no network.
    """
    global _prepared
    if not _prepared and any(f"hvplot.{name}" in sys.modules for name in ("xarray", "pandas")):
        warnings.warn(
            "hvplot was imported before fluxnb.notebook(), so plots may stay blank without a network. "
            "Restart the kernel and call fluxnb.notebook() first.",
            stacklevel=2,
        )
    hv.extension("bokeh", inline=True, logo=False)
    _prepared = True


def ensure_notebook() -> None:
    """Prepare the notebook if the user has not, since a blank plot would not say why it is blank."""
    if not _prepared and "ipykernel" in sys.modules:
        notebook()
