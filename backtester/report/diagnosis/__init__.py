"""The report of `backtester diagnose`. `contents` lists its sections."""
