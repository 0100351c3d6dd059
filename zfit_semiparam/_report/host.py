"""Kept only until benchmarks/signal_cases.py no longer imports it."""


def Host() -> None:
    """A model that was declared directly has no zfit objects."""
