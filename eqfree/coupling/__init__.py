"""Couplings and boundary conditions, as users state them."""
