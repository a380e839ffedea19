"""A plan as a timetable in GTFS."""
