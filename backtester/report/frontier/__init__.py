"""The report of `backtester frontier`. `contents` lists its sections."""
