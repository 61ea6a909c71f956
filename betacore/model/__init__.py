"""The likelihood and its maximisation, on arrays only. Rows are always the last axis."""
