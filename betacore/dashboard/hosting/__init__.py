"""Serving many users: settings, the gate, memory, and the pool for long work."""
