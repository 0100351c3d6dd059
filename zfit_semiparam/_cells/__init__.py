"""Events, bins and the tables that are read off in them."""
