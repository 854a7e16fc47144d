"""One adjustment with all that is told of it, and its terminal report, JSON and CSV."""
