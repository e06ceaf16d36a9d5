"""A night or a table with the user's choices: ensemble, masks, fit and plot."""
