"""Every signal in the band: a filter bank, what stands above its floor, and a window for each."""
