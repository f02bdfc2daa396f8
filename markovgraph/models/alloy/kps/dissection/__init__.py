"""The solver of large traps, by nested dissection of the lattice."""
