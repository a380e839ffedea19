"""HTML pages: the reports, which open offline, and the live page."""
