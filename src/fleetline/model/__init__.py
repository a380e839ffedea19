"""Frozen data that the other layers share. Nothing here reads, writes or solves."""
