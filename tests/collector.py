"""Importing this makes the garbage collector lazier, which saves a quarter of a short process."""

import atexit
import gc

gc.set_threshold(50_000, 20, 100)  # importing and compiling make very many objects
atexit.register(gc.freeze)
