"""Events and spectra from files, arrays, data frames and histograms."""
