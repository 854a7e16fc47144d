"""Stage 1: from a problem file or Python objects to a checked, frozen `Model`."""
