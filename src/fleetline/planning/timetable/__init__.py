"""The method "timetable": a search over edits of a feed's trips, judged by passengers' minutes."""
