"""Stage 5: printers for NumPy, C and LaTeX."""
