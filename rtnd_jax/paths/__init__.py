"""Shortest paths and loads; the only code that knows the back ends."""
