"""What is said of a result: its figures, sentences and tables, as pages and in the terminal."""
