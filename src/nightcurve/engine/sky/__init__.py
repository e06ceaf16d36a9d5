"""Time scales, coordinates, sites, the Sun and Moon, and ephemerides."""
