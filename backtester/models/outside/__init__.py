"""Models whose forecasts are made elsewhere: in a file, or by another package."""
