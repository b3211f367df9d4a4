"""The stage graph on Dask, chunks, the run folder and resuming."""
