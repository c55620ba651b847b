"""A scenario file: its tables, its sweeps, and the plan that checks it against the data."""
