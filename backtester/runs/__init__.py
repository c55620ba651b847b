"""Scenario files, sweeps, workers, the run folder and the live journal."""
