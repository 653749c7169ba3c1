"""From a frame and formulas to the arrays of a model."""
