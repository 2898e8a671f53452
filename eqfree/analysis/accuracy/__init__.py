"""Errors, and the order at which they fall."""
