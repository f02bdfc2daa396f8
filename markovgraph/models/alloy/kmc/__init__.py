"""Rejection-free kinetic Monte Carlo (kMC) in the random alloy. Read from the top down:

    walker                       what Python sees
    trajectories                 the loop over steps
    table, steps                 one step: looked up, or worked out afresh
    corrector_table, features    a corrector, and its fit
    cell, averages               the starts, and closed forms

It stands beside the lattice gas for speed. With one vacancy and fixed rates a step needs no list of
events, every start is exact, and so is the corrector's fit.
"""
