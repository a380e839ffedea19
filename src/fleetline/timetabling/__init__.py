"""Turns a plan's headways into trips, and never alters a headway. Start at `scheduler.py`."""
