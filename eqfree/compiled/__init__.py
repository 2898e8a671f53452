"""Compiling kernels, and the vectors, buffers and threads that make them fast."""
