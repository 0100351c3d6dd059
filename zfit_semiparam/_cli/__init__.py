"""The command ``zfit-semiparam``."""
