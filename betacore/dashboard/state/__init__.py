"""One user's files, choices and results."""
