"""The linear problem of one careful step, and its dense solver."""
