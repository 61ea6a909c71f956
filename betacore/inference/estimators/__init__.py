"""Point estimates, on arrays."""
