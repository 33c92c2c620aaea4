"""Evidence from single cells and bins: votes, turns and tones."""
