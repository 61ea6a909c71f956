"""The distribution of the response, given its linear predictors."""
