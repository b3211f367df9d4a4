"""Measurements of speed, memory and agreement with other tools. Run each with ``python -m``."""
