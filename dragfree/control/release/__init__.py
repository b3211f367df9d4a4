"""Capture of the test masses after their release, by model predictive control (Vidano 2022)."""
