"""The declared model, which every fit, study, plot and export reads."""
