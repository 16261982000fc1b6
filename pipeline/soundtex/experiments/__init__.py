"""Experiments: recipes, and what runs them."""
