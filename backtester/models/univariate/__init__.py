"""Fitting a mean, a volatility and a distribution to one series or to many at once."""
