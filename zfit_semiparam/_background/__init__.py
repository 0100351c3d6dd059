"""The background model that a control sample or the sidebands give."""
