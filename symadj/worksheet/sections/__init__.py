"""The sections that state the problem and its results, and the order of all sections."""
