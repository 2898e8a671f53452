"""Sharing the patches between MPI ranks. A serial run has one rank."""
