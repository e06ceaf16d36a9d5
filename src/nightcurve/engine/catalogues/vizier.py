"""Cone searches of the catalogues that VizieR serves."""

from collections.abc import Mapping, Sequence

from nightcurve.engine.catalogues.cache import Rows, table_rows
from nightcurve.engine.common.network import Service
from nightcurve.engine.sky.positions import Coords

MOST_ROWS = 50000


def cone_search(
    label: str,
    catalogue: str,
    columns: Sequence[str],
    centre: Coords,
    radius: float,
    filters: Mapping[str, str] | None = None,
) -> Rows:
    """Rows within `radius` degrees. A column written `+name` sorts them before they are cut."""
    from astropy import units
    from astropy.coordinates import SkyCoord
    from astroquery.vizier import VizierClass

    service = Service(f"{label} at VizieR", "NIGHTCURVE_VIZIER_URL")
    client = VizierClass(columns=list(columns), row_limit=MOST_ROWS)

    def fetch() -> Rows:
        tables = client.query_region(
            SkyCoord(centre.ra, centre.dec, unit="deg"),
            radius=radius * units.deg,
            catalog=catalogue,
            column_filters=dict(filters or {}),
            cache=False,
        )
        if tables is None:
            raise ValueError("not a table")
        return table_rows(tables[0][[name.lstrip("+") for name in columns]]) if tables else []

    return service.ask_through(client._session, fetch)
