"""Adding patches where a run needs them, and removing them where it no longer does."""
