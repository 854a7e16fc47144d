"""Stage 3: the formulas of the adjustment, in the brackets of Gauss."""
