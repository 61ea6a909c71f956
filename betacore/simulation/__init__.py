"""Monte Carlo studies of the estimators. These modules return data, not pictures."""
