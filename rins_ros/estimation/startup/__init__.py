"""From the first samples to hypotheses, and from there on."""
