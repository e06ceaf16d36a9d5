"""SIMBAD, Gaia, VSX and the planets, and their cache."""
