"""Numbers and densities that depend on named parameters."""
