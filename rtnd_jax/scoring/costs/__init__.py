"""Building, upkeep, fleets and profit."""
