"""What a fit says of rows old and new: predictions, effects and simulated counts."""
