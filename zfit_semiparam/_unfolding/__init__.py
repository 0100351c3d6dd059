"""Other variables of one component, unfolded with sWeights."""
