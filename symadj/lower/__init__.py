"""Stage 4: from a model to row kernels and the plan that tells the runtime how to call them."""
