"""Instances, designs, mode choice and economics: immutable data and formulas."""
