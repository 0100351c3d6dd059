"""Toy studies for any model, and the simulation study of the paper."""
