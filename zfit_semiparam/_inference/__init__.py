"""What follows from the likelihood's minimum."""
