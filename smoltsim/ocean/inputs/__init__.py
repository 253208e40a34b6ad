"""An ocean study, checked against its files and turned into arrays."""
