"""Turn counts by trip, line or stop into trips, or into totals to estimate from."""
