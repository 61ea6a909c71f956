"""Chooses an analysis from the data, and says how far a fit can be trusted."""
