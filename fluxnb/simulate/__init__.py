"""Simulated campaigns with a known answer, for tests, teaching and planning."""

from fluxnb.simulate.files import campaign, truth

__all__ = ["campaign", "truth"]
