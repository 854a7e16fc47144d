"""The hand calculation: one step, with every number rounded as it is written."""
