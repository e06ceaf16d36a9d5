"""Names, plate solutions, catalogues and the sky over a night."""
