"""From the chosen fit to sources, error bars and notes."""
