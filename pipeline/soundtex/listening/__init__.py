"""Listening tests: their trials, their pages, and the scores of people or of a model."""
