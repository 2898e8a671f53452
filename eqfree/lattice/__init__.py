"""A rate and its coupling, as one system of ODEs."""
