"""Steady states, and how they change with a parameter."""
