"""The ways to score designs, and the one function that chooses among them."""
