"""Adaptive, symmetry-informed Bayesian measurement for Bluesky."""
