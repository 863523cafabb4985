"""Work from file to file, in bounded memory."""
