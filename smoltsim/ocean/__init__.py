"""The ocean model from the outside: its study, its run and its results."""
