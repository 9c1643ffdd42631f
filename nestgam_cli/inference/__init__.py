"""What a fit says and how sure it is: covariances, degrees of freedom, tests, checks and scores."""
