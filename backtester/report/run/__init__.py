"""The report of a run, or of several that are compared. `contents` lists its sections."""
