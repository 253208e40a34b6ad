"""Study files, for every model: how settings are declared, read, checked and written."""
