"""Each renderer draws any report. None knows what a report is about."""
