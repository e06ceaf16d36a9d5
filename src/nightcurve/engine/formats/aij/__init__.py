"""AstroImageJ's aperture files and plot configurations."""
