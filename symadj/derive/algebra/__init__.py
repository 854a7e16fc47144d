"""The algebra of formulas: brackets, polynomials, and the search for a short form."""
