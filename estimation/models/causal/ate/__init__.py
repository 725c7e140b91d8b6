"""`ate`: average treatment effects under random assignment or selection on observables."""
