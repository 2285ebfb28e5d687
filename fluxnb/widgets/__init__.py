"""Widgets for the judgement calls. Each shows itself when it ends a notebook cell."""

from fluxnb.widgets.disjunct import DisjunctSlider
from fluxnb.widgets.lag import LagSlider
from fluxnb.widgets.quality import QualitySliders

__all__ = ["DisjunctSlider", "LagSlider", "QualitySliders"]
