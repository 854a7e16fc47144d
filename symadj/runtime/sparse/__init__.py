"""The solver for large linear problems."""
