"""How frames are plate-solved. The nova key is deliberately not a setting: settings are saved."""

from dataclasses import dataclass

from nightcurve.engine.common.schema import setting


@dataclass(frozen=True)
class SolveSettings:
    solver: str = setting(
        "auto",
        "Plate solver; auto tries the local ones, then nova if there is a key, then our own",
        choices=("auto", "solve-field", "astap", "nova", "built-in"),
    )
    scale: float | None = setting(
        None,
        "Plate scale, to within 20%, to speed up solving",
        label="Plate scale",
        unit="arcsec/px",
        minimum=0.01,
        flag="--plate-scale",
    )
    centre: str = setting("", 'Rough "RA DEC" of the field; by default from the header')
    search_radius: float = setting(
        3.0, "How far from that centre to look first", unit="degrees", minimum=0.01, maximum=180
    )
    sip_order: int = setting(
        2, "Order of the distortion polynomial; 0 for none", label="SIP order", minimum=0, maximum=9
    )
    stars: int = setting(
        100,
        "How many of the brightest stars the solver is given",
        minimum=10,
        maximum=2000,
        flag="--solve-stars",
    )
    defocus: float = setting(
        0.0,
        "Width of defocused stars, if ring-shaped ones are being found in pieces",
        unit="px",
        minimum=0,
        maximum=200,
    )
    timeout: float = setting(
        180.0, "Give up solving after this long", unit="s", minimum=0.1, flag="--solve-timeout"
    )
    annotate: bool = setting(False, "Label the objects that the solver knows in the field")
