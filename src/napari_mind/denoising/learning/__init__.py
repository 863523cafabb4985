"""Self-supervised learning: a network that corrects the default picture of a specimen."""
