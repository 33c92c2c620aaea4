"""For arrays that are not as declared: the count from the covariance's rank, the angles from its subspace."""
