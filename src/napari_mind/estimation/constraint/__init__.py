"""The MIND constraint. It gives the guarantee, whatever made the picture."""
