"""From files to stored measurements."""
