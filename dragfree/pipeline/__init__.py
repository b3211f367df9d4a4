"""The stage graph on Dask, chunks, the run folder and resuming.

Other packages use six modules: ``runner`` and ``schedule.executor`` compute, ``results`` reads a folder,
``writing`` adds to one, ``destination`` writes where the user says, and ``upkeep`` checks and undoes.
"""
