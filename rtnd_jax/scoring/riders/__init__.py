"""Journeys, mode choice, accessibility and full trains."""
