"""Ensembles and sweeps: one run for each seed and each combination of swept values."""
