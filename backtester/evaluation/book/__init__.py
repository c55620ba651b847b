"""The risk of one book on one day: its forecast, where that comes from, its record, and stress tests."""
