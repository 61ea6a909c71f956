"""The true covariates and their measurements: the first stage, and the posterior of x."""
