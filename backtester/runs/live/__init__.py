"""A paper account: the same loop as a backtest, with each day saved as it happens."""
