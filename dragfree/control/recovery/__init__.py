"""Recovery from strong impacts: one control law that holds all four strategies."""
