"""GTFS feeds, turned into the same tables that a planner could write."""
