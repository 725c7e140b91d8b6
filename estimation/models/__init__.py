"""One folder for each family of methods. A method is its request model and one function, side by side."""
