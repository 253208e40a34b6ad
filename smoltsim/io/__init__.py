"""Saving results, with a record of where they came from, and keeping unfinished work."""
