"""Taylor's expansion of a problem's equations, in a person's terms."""
