"""Rotations, noise streams, filters and the machinery of compiled kernels."""
