"""`did`: difference in differences."""
