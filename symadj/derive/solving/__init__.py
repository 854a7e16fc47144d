"""Solve the linear equations in symbols, for any number of rows."""
