"""The stages of a run as a Dask graph over chunks of time, and where its tasks run."""
