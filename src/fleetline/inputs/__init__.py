"""Files and frames in, a scenario out."""
