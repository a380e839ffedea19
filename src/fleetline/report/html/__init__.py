"""The HTML pages that are written as files, and open offline."""
