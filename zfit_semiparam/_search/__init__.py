"""A signal looked for at many positions."""
