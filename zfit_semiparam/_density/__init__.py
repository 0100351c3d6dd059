"""Density mathematics in plain NumPy and SciPy; importing it never imports TensorFlow."""
