"""WCS and plate solving."""
