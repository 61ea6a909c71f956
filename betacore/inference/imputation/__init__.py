"""Multiple imputation: the chain that completes a table, its regressions, and the pooling of the fits."""
