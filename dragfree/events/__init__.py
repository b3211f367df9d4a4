"""Impacts: events, catalogues, populations and the hull that they strike."""
