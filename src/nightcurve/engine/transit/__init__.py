"""The transit model, its fit, and how far the fit can be trusted."""
