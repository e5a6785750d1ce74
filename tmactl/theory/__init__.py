"""Array mathematics on plain NumPy arrays. docs/method.md states the conventions."""
