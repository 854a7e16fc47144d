"""The sections of a worksheet, as blocks."""
