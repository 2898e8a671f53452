"""Projective integration of an ODE, or of a user's own bursts, with no patches."""
