"""Models while they are being filled in, and the project file that keeps them with their data."""
