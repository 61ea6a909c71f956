"""The likelihood of rows that share unknowns with the rest of their group. `likelihood.py` leads to the rest."""
