"""What passengers do: on their optimal strategies, and followed through a timetable."""
