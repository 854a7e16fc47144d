"""What Gauss-Newton steps alone do not settle: that the end of a descent is the minimum, and the one that is meant."""
