"""A formula: a short way to write the keys of a model. It is parsed, and never evaluated."""
