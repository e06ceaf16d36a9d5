"""AstroImageJ's files, submission reports and figures."""
