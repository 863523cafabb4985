"""Quick sets of scores, by which `constants.py` compares values of a constant."""
