"""Orbit sources and target frames."""
