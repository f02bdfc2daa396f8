"""Reversible chains as electrical circuits, solved by elimination or by conjugate gradients."""
