"""The sections of the calculation by hand, from the linear equations to the final check."""
