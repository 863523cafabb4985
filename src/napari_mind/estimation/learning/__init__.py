"""Self-supervised learning: a network that corrects the default picture of one specimen."""
