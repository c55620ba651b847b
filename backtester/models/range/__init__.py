"""The `range` model: a variance from highs, lows and opens, with constants that all assets share."""
