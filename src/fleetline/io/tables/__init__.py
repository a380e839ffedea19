"""The one reader behind every table, whatever program saved it."""
