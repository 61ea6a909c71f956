"""What is said about a fit: sentences, tables and charts, as data."""
