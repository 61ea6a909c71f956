"""The one file reader: bytes → a grid of text → the table within it → typed columns."""
