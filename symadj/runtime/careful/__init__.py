"""The careful solver: any one problem by orthogonal or sparse factorization, or the reason why it has no solution."""
