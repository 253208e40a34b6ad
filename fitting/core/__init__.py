"""What every fitted model shares."""
