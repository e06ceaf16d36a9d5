"""Detection, tracking, the photometer, seeing profiles and comparison stars."""
