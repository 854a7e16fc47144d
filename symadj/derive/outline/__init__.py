"""The derivation as an expert would put it on a page: named steps, the chain rule through them, and matrices."""
