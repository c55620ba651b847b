"""The optimisers that the rules share. `optimiser.py` picks one from what the forecast offers."""
