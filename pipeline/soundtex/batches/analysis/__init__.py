"""Bringing a store up to date with a library."""
