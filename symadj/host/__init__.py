"""Stage 6: evaluators in this process, the C toolchain, and tables in pieces."""
