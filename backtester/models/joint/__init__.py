"""The joint model: a volatility filter for each asset, then one distribution of all residuals."""
