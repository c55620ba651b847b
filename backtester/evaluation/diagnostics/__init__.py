"""What a series of returns looks like, and which model suits it."""
