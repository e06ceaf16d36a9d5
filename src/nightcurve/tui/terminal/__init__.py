"""The wire to the terminal: what it can show, and sending it no more than it needs."""
