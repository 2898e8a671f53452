"""Calling a simulator: on a batch, box by box, or compiled together with the coupling."""
