"""The solver of large traps: multifrontal elimination along a nested dissection of the lattice.

    ordering     cuts the cell open along a seam, and its inside into a binary tree of parts
    tree         the memory
    members      which parts a step has made stale
    fronts       eliminates those again
    forward      forward substitution from the entry to the seam, and the step's moments
    backward     back substitution, to one exit or to every site
    moments      the exits' moments, as extra columns of the fronts

It stands beside `elimination` and the engine of `reduction` for speed. Consecutive traps differ by
one atom, so a step redoes a few fronts, and those hold bare rates and not quads.

References: A. George, SIAM J. Numer. Anal. 10, 345 (1973); J. W. H. Liu, SIAM Rev. 34, 82 (1992).
"""
