"""Running the ocean model on a device, a year at a time."""
