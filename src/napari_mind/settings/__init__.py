"""What a user can set, and the limits of it."""
