"""From blocks, names and expressions to a page."""
