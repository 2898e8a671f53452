"""Sharing the patches between MPI ranks. A serial run is a team of one."""
