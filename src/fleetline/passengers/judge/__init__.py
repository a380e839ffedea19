"""Judge small changes to a timetable quickly, by the minutes of all passengers' journeys."""
