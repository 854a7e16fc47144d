"""Stage 2: derivatives, and what the equations say about the kind of problem."""
