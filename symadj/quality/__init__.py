"""The theory of errors: how good a solution is, and how well one must measure. It reads solutions, and changes none."""
