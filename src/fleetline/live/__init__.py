"""The live page: its server, the history of its edits, and answers that reuse earlier work."""
