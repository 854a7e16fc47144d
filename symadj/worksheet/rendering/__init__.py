"""Print a document as LaTeX, HTML or SVG."""
