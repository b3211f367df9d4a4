"""The plots of a run, which notebooks and reports share."""
