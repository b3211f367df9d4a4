"""What leaves a run's folder: files for other tools, and the report."""
