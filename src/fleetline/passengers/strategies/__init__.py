"""The lower level: where passengers ride, for given headways."""
