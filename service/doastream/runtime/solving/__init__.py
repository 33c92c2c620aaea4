"""From a window to the estimate that is served."""
