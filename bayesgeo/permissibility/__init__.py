"""Whether a covariance, a variogram or a generalized covariance can give a negative variance."""
