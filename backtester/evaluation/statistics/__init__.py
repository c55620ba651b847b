"""What is worked out from a run: each statistic is a function of its tables, which `Result` offers."""
