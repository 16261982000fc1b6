"""What only synthesis needs of the auditory model. Start at `objective`."""
