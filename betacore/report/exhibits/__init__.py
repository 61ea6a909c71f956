"""Tables and charts, as data."""
