"""The `portfolio` model: one univariate model for each candidate portfolio's own history."""
