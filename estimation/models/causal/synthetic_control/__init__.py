"""`synthetic_control`: synthetic control and synthetic difference in differences."""
