"""Write the solver of one problem: eliminate by levels on the expression graph, and order the result into passes."""
