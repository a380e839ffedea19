"""Summarises a timetable as lines, patterns and headways. Start at `summary.py`."""
