"""Integrals over the true covariates, with error control."""
