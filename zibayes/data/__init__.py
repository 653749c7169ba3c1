"""Files and data frames in, checked design matrices out."""
