"""GNU Gama's gama-local XML: its elements, the network that they describe, and that network as a problem file."""
