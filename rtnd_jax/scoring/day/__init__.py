"""Scores a day: each period, segment and direction by the usual ways, and then their totals."""
