"""Scores against failures, disruptions and uncertain demand."""
