"""The paper's convex programs, from a covariance to peaks."""
