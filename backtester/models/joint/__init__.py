"""The joint model: a volatility filter for each asset, then one multivariate law for the residuals."""
