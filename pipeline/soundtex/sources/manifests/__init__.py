"""Tables that list recordings, as people and spreadsheets save them."""
