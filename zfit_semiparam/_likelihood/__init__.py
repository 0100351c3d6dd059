"""The likelihood over channels of cells."""
