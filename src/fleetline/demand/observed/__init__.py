"""Read the counts that a model is held against, and those that show how loads vary."""
