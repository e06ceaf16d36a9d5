"""Light-curve tables, read and written."""
