"""Questions that one asks of a scheme."""
