"""Which model is best: information criteria, and the prediction of cases left out."""
