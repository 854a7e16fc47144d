"""Approximate values from the problem's own equations, and the search for a better minimum. `best.py` leads."""
