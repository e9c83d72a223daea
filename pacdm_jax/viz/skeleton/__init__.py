"""What is drawn of a mechanism, for figures and pages alike."""
