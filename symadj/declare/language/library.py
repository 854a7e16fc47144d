"""Ready definitions of survey observations, which a problem imports by name."""

from collections.abc import Mapping, Sequence

from symadj.declare.language.parser import shown
from symadj.runtime.errors import InputError, listing, suggestion

# The default names. An import that turns clockwise from north has no default for north and east.
_AXES = {"north": "x", "east": "y", "up": "z", "orientation": "o"}
_LEVEL = "({north}[{j}] - {north}[{i}])^2 + ({east}[{j}] - {east}[{i}])^2"

# Import name -> (the imports that it uses, its definitions). i is the station, j and k are targets.
_LIBRARY: dict[str, tuple[tuple[str, ...], dict[str, str]]] = {
    "height_difference": ((), {"height_difference({i}, {j})": "{up}[{j}] - {up}[{i}]"}),
    "distance": ((), {"distance({i}, {j})": "hypot({north}[{j}] - {north}[{i}], {east}[{j}] - {east}[{i}])"}),
    "azimuth": ((), {"azimuth({i}, {j})": "atan2({east}[{j}] - {east}[{i}], {north}[{j}] - {north}[{i}])"}),
    "direction": (
        ("azimuth",),
        {
            "direction({i}, {j})": "azimuth({i}, {j}) - {orientation}[{i}]",
            "direction({i}, {j}, {set})": "azimuth({i}, {j}) - {orientation}[{set}]",
        },
    ),
    "angle": (("azimuth",), {"angle({i}, {j}, {k})": "azimuth({i}, {k}) - azimuth({i}, {j})"}),
    "slope_distance": (
        (),
        {
            "slope_distance({i}, {j})": "sqrt({level} + ({up}[{j}] - {up}[{i}])^2)",
            "slope_distance({i}, {j}, {hi}, {ht})": "sqrt({level} + ({up}[{j}] - {up}[{i}] + {ht} - {hi})^2)",
        },
    ),
    "zenith_angle": (
        ("distance",),
        {
            "zenith_angle({i}, {j})": "atan2(distance({i}, {j}), {up}[{j}] - {up}[{i}])",
            "zenith_angle({i}, {j}, {hi}, {ht})": "atan2(distance({i}, {j}), {up}[{j}] - {up}[{i}] + {ht} - {hi})",
        },
    ),
    "gnss_vector": ((), {"gnss_vector({c}, {i}, {j})": "{c}[{j}] - {c}[{i}]"}),
}

READY_DEFINITIONS = tuple(_LIBRARY)


def imported_definitions(names: Sequence[str], axes: Mapping[str, str]) -> dict[str, str]:
    """Heading -> body of the named definitions and those that they use, written with the user's names for the axes."""
    for axis in axes:
        if axis not in _AXES:
            raise InputError(f"{shown(axis)} is not an axis. The keys of 'axes' are {', '.join(_AXES)}.")
    templates: dict[str, str] = {}
    for name in names:
        if not isinstance(name, str) or name not in _LIBRARY:
            hint = suggestion(shown(name).strip("'"), _LIBRARY) or f" There are {', '.join(_LIBRARY)}."
            raise InputError(f"imports: there is no ready definition {shown(name)}.{hint}")
        needed = (*_LIBRARY[name][0], name)
        if "azimuth" in needed and not {"north", "east"} <= set(axes):
            raise InputError(
                f"imports: '{name}' runs clockwise from north, so it must know your axes."
                ' Add axes = { north = "x", east = "y" }, or { north = "y", east = "x" } if x points east.'
            )
        for each in needed:
            templates |= {heading: body.replace("{level}", _LEVEL) for heading, body in _LIBRARY[each][1].items()}
    words = {axis: name for axis, name in (_AXES | dict(axes)).items() if f"{{{axis}}}" in "".join(templates.values())}
    taken = set(words.values())
    if len(taken) < len(words):
        named = listing([f"{axis} is '{name}'" for axis, name in words.items()])
        raise InputError(f"axes: two have one name, as {named}. Name each of them.")
    for parameter in ("i", "j", "k", "c", "set", "hi", "ht"):
        words[parameter] = parameter
        while words[parameter] in taken:
            words[parameter] += "_"
    return {heading.format(**words): body.format(**words) for heading, body in templates.items()}
