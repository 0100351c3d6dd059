"""A fit as an HS3 document, which RooFit imports."""
