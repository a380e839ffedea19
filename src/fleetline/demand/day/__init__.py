"""Put riders into the days and slices in which they travel."""
