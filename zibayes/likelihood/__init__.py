"""The likelihood and its maximisation. Arrays in, arrays out."""
