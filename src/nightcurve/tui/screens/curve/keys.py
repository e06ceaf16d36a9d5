"""The keys of the light-curve screen, and the part of it that answers each."""

from nightcurve.tui.actions import NOT_PLANETS, PLANETS, Action, Actions, of_part

_FAR = 10**9

CURVE_ACTIONS = Actions(
    "curve",
    Action("period", "p", "Give the period, or search for one", hint="period"),
    Action("orbit", "", "Give an orbital period, to fit an eclipse", kinds=("variable",)),
    Action("stars", "down,up", "Show the comparison stars", hint="stars"),
    Action("checklist", "l", "List the comparison stars, or hide them"),
    *of_part(
        "masks",
        Action("mask", "x", "Mask cloud or outliers, or the cursor's point", hint="mask"),
        Action("restore", "X", "Restore all masked points"),
        Action("clip", "c", "Clip the outliers once"),
        Action("clipping", "", "Mask by another rule or limit"),
    ),
    Action(
        "magnitudes",
        "M",
        "Standard magnitudes: fetch a sequence, or see its residuals",
        hint="magnitudes",
        call="app.magnitudes",
        kinds=NOT_PLANETS,
    ),
    *of_part(
        "series",
        Action("series", "F", "Go to the night's next filter or colour channel", hint="filter"),
        Action("overlay", "semicolon", "Overlay all the filters, or show one", hint="overlay"),
    ),
    *of_part(
        "plot",
        Action("regressor", "d", "Detrend: add or remove a regressor", "detrend", kinds=PLANETS),
        Action("template", "v", "View another plot, or save this as a template", hint="view"),
        Action("curves", "e", "Add and edit curves"),
        Action("axes", "E", "Edit titles, axes and limits"),
        Action("bins", "b", "Bin the curve for display"),
        Action("fold", "f", "Fold on a period, or show hours from an epoch"),
        Action("save_column", "", "Save the curve, model or residuals as a column"),
        Action("picture", "", "Switch between a text plot and a sixel picture"),
        Action("notes", "i", "Information: all warnings, and the full legend"),
    ),
    Action("vet", "V", "Vet the transit, and check the neighbours", "vet", kinds=PLANETS),
    Action(
        "optimise", "O", "Optimise the radius, ensemble and regressors", "optimise", kinds=PLANETS
    ),
    *of_part(
        "plot",
        Action(
            "variable", "T", "Tools: periods, times of minimum and maximum, flattening", "tools"
        ),
    ),
    Action("marker", "k", "Move a marker, or trim the night"),
    Action("smaller", "left_square_bracket", "Smaller aperture radius", call="radius(-1)"),
    Action("larger", "right_square_bracket", "Larger aperture radius", call="radius(1)"),
    *of_part(
        "cursor",
        Action("previous", "left", "Cursor to the previous point", "points", "step(-1)"),
        Action("next", "right", "Cursor to the next point", "points", "step(1)"),
        Action("back", "comma,ctrl+left", "Cursor ten points back", call="step(-10)"),
        Action("on", "full_stop,ctrl+right", "Cursor ten points on", call="step(10)"),
        Action("first", "home", "Cursor to the first point", call=f"step(-{_FAR})"),
        Action("last", "end", "Cursor to the last point", call=f"step({_FAR})"),
        Action("worst", "W", "Cursor to the worst point"),
        Action("next_curve", "tab", "Cursor to the next curve or strip"),
        Action("no_cursor", "escape", "Hide the cursor, or else the list of stars"),
        Action("frame", "enter", "Open the cursor's frame in the viewer"),
        Action("zoom_in", "plus,equals_sign", "Zoom in along x", call="zoom(0, 1)"),
        Action("zoom_out", "minus", "Zoom out along x", call="zoom(0, -1)"),
        Action("zoom_in_y", "z", "Zoom in along y", call="zoom(1, 1)"),
        Action("zoom_out_y", "Z", "Zoom out along y", call="zoom(1, -1)"),
        Action("pan_left", "shift+left,less_than_sign", "Pan left", call="pan(0, -1)"),
        Action("pan_right", "shift+right,greater_than_sign", "Pan right", call="pan(0, 1)"),
        Action("pan_up", "shift+up,K", "Pan up", call="pan(1, 1)"),
        Action("pan_down", "shift+down,J", "Pan down", call="pan(1, -1)"),
        Action("whole", "0", "Show the whole plot"),
    ),
)
