"""Estimators, their uncertainty, and the fitted result."""
