"""Results as a paper prints them, and as files for other programs."""
