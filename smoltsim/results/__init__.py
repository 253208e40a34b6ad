"""What every command returns: result classes, the report page and the style of figures."""
