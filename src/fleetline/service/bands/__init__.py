"""Makes a band's trips, from `band.py` on, and reads the bands of any trips, in `reading.py`."""
