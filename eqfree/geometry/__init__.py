"""Grids, and sets of patches."""
