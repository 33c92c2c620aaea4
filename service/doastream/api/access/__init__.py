"""Who may ask what, and limits on clients."""
