"""Reducing and fitting many nights."""
