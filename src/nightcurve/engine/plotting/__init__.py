"""Curves and plots as data, for the terminal and for saved figures alike."""
