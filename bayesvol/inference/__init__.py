"""Drivers that know no model: NUTS, compiled chains, and maxima of likelihoods and posteriors."""
