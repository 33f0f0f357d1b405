"""Pytest fixtures that serve the simulated apparatus."""
