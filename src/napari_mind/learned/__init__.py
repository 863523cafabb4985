"""A model that was learned from a specimen: the shape of its networks, and its file."""
