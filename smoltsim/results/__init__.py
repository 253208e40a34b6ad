"""Every command returns one of these result classes, and shares the report page and the style of figures."""
