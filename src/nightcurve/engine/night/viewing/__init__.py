"""What the image screen and the image commands work on."""
