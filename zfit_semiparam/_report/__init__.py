"""A fit as its user sees it."""
