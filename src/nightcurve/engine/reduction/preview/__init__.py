"""One frame as the reduction would see it, for the Image screen and the image commands."""
