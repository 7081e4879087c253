"""A problem as its search sees it: a graph of candidates, and the way back to the city."""
