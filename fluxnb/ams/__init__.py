"""Aerosol mass spectrometer fluxes."""
