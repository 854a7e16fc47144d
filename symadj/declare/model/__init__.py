"""What a user declares, and the checked model that is built from it."""
