"""Figures, made with hist, mplhep and matplotlib."""
