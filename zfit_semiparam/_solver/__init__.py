"""The likelihood of a peak on a background with exact derivatives, in plain NumPy."""
