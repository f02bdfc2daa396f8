"""Kinetic path sampling (kPS) in the random alloy. docs/method.md has a picture of it.

A *trap* is the cluster of fast atoms that holds the vacancy, and a *saddle* is the midpoint of a
slow exchange. One step leads from a saddle, through the trap on one of its two *sides*, to the
saddle of one of that trap's *exits*. Read from the top down:

    walker, chain, draws   what Python sees
    entry, trajectories    the loop over steps
    steps                  the law of one step
    trap, elimination      finding a trap, and solving a small one
    dissection/            solving a large one
    winding/               the part of D from traps that wrap the cell
    rules, partial         the tables, and the starts
    corrector, features    a corrector, and its fit
"""
