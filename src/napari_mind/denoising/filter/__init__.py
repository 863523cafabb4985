"""The stages that estimate a picture before the constraint. `../stages.py` has their order."""
