"""A rule with its timing, band, sizing and view. It gives a target."""
