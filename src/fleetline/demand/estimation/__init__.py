"""Trips from totals and counts, and a model fitted to what was observed. Reads no file."""
