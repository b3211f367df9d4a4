"""Ground processing: what can be learnt from a run's telemetry alone."""
