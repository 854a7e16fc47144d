"""Exact solutions of nonlinear problems that are linear in functions of their unknowns."""
