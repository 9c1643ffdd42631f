"""Generalised additive models whose covariates are learnt."""
