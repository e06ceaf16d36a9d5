"""Following a night as the camera writes it."""
