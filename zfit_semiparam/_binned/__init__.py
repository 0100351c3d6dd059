"""One fit in each bin of other variables: spectra of yields, and maps of efficiencies."""
