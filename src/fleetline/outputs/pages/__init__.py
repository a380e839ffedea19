"""Pages that open offline: the report, the frontier and the comparison of a sweep."""
