"""Fits, and everything inferred from them."""
