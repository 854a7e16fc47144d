"""Starts for points and poses, which are placed one after another. `growth.py` leads."""
