"""An example plug-in for nestgam: degree-days with a learnt base, and the logistic distribution."""
