"""Simulated nights with known answers, and the demo."""
