"""The search's own space and judge, for other people's methods."""
