"""Stretch, alignment, arithmetic and colour."""
