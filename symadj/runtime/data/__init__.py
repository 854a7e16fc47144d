"""A caller's data, checked and bound to the plan of a problem."""
