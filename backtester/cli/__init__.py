"""The `backtester` command."""
