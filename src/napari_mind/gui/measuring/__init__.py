"""The parts of the "MIND measure" dock widget."""
