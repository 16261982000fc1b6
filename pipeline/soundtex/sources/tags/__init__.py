"""What files say about themselves: their tags, and the clock time at which they start."""
