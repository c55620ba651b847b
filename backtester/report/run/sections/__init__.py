"""A file for each section of a run's report: a function from the standings to blocks."""
