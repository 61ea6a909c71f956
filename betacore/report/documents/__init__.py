"""Sentences and exhibits, put in order."""
