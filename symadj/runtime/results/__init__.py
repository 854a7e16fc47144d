"""What an evaluator returns."""
