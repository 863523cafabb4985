"""The change points of one trace."""
