"""The next bar's return distribution: what a model gives, and what a rule sees of it."""
