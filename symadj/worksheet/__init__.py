"""Set out an adjustment so that a reader with a calculator can follow every number."""
