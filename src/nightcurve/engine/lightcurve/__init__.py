"""The measurement table and its ensemble; fitting, plotting and variable-star tools."""
