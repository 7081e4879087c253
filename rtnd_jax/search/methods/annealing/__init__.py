"""Annealing: its settings, and its three kinds of chains."""
