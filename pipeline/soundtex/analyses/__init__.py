"""Questions about a corpus. Each is a function from a Dataset to a Dataset."""
