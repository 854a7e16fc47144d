"""Set out an adjustment in LaTeX, so that a reader with a calculator can follow every number."""
