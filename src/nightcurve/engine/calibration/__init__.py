"""Master frames and their application."""
