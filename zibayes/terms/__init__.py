"""Terms of a formula that bring their own columns and penalties."""
