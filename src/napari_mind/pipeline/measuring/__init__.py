"""Numbers from the raw data: the intensities of regions, spots, and steps in a trace."""
