"""Time stepping: one loop, its callbacks, and the methods that it drives."""
