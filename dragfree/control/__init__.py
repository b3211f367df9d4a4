"""Controllers that fly the spacecraft."""
