"""Events from ROOT files, arrays, data frames and histograms."""
