"""Which cases the conclusions rest on."""
