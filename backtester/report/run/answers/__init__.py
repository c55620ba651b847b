"""The questions that a run is for. Each answer yields a headline, and then its reasons."""
