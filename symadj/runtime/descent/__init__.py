"""What runs a problem's generated solver."""
