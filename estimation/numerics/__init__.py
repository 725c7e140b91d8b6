"""The numerical routines that several families of models share. They take and return arrays."""
