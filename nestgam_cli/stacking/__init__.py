"""`nestgam stack`: a mixture of several runs' predictive distributions, with weights that may be additive models."""
