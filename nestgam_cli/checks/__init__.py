"""Warnings about a fit as a whole. Each term and transformation gives those about itself."""
