"""A timetable and demand in; who rode what, and who was left, out. Start at `follow.py`."""
