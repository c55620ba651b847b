"""Fitting a mean, a volatility and a law to one series or to many at once."""
