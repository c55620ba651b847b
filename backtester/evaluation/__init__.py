"""Tests of risk forecasts, performance statistics, comparisons and diagnostics."""
