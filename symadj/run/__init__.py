"""Stage 6: compile, adjust and report."""
