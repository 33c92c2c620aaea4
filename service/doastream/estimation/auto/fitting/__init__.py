"""Models of the covariance, their likelihood, and score tests."""
