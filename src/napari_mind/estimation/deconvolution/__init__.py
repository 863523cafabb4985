"""The specimen behind a blurred volume."""
