"""Gravitational waves: their sources, and the response of the links."""
