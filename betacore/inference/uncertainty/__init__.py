"""From an estimate to its covariance, interval and p-value."""
