"""Repetitions of a whole analysis."""
