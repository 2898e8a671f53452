"""The coupled patches as one thing in time."""
