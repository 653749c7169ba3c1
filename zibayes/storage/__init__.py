"""A state to a file and back."""
