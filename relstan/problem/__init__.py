"""One model on one sample, put into the form that the Stan program reads."""
