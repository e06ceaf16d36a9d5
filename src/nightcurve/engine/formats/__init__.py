"""Other programs' files, and reports for outside bodies."""
