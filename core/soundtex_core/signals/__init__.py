"""Sounds as streams of blocks: windows over them, and changes of sample rate."""
