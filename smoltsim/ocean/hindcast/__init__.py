"""The hindcast and its what-if runs."""
