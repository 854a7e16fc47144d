"""Name the parts of a derivation, and write its formulas for a reader."""
