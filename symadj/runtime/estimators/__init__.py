"""What the careful solver adds to plain least squares: renewed weights, bounds, and degrees of freedom."""
