"""The Jacobian, its eigenvalues, and Newton's method."""
