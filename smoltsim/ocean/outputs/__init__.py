"""What a run of the ocean model reports: its variables, tables, tracks and warnings."""
