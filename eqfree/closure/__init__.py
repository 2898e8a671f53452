"""Closed macroscale equations."""
