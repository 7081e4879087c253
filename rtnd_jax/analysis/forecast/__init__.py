"""Fits the model of travel to published counts, and says how far its forecasts can be trusted."""
