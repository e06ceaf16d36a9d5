"""Tools for variable stars."""
