"""Figures of the analyses, fit for a paper."""
