"""A scenario with lines cut, altered or added, stops closed, or demand scaled. Reads no file."""
