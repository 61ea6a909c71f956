"""A table under an analysis's cleaning: its cells, columns, formulas and recoding."""
