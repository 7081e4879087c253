"""From designs to scores and objectives."""
