"""The vehicles that a service takes: round trips, deadheads, blocks, and their one count."""
