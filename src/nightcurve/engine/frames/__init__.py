"""Reading and writing images, and one typed reading of their headers."""
