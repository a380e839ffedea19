"""Demand in its several forms, turned into trips by slice."""
