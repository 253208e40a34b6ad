"""The ocean model is assembled here from a study's values, and is differentiated and fitted to data."""
