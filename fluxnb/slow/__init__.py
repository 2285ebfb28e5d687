"""Fluxes from sensors that are too slow for eddy covariance (Allouche et al. 2024)."""
