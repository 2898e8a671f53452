"""What a coupling and the walls make of a set of patches: the values at their edges."""
