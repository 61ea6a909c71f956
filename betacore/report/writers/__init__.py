"""The formats that tables, charts and documents are written in."""
