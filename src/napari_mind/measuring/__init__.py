"""Numbers from raw data: regions, spots, steps and the significance map."""
