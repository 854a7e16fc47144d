"""The expression language: its graph, its parser, its units, and the meaning of its names."""
