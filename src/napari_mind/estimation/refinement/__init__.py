"""From the MIND pilot to the best picture."""
