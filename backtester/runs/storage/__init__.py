"""The run folder and the result that reads it."""
