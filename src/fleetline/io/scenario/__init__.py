"""A scenario's file and its network, read and written."""
