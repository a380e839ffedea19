"""Changes of route: where a line goes instead, and how long that takes."""
