"""The report of `backtester risk`. `contents` lists its sections."""
