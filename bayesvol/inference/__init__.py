"""Drivers that know no model: NUTS, compiled chains and quasi-likelihood."""
