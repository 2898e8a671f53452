"""Moving a simulation through time."""
