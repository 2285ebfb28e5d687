"""Exercises and campaigns for teaching."""
