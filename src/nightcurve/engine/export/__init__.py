"""Reports, tables and figures made from an analysis."""
