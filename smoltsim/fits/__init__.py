"""The front door of the fitting core."""
