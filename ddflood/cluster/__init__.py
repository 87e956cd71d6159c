"""A flood on many MPI ranks. The first reads, meshes and writes as a serial run does; all of them solve."""
