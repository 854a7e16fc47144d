"""The figures of a worksheet."""
