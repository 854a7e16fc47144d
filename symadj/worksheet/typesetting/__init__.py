"""The document model, and names, units and expressions as mathematics."""
