"""Testing a simulator before a long run."""
