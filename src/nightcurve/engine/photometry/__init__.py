"""Detection, tracking, centroids, sky, sums, errors, profiles and star choice."""
