"""Ready definitions of survey observations, which a problem imports by name."""

from collections.abc import Mapping, Sequence

from symadj.runtime.errors import InputError, suggestion

_AXES = {"north": "x", "east": "y", "up": "z", "orientation": "o"}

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


def imported_definitions(names: Sequence[str], axes: Mapping[str, str]) -> dict[str, str]:
    """Heading -> body of the named definitions and those that they use, written with the user's names for the axes."""
    for axis in axes:
        if axis not in _AXES:
            raise InputError(f"'{axis}' is not an axis. The keys of 'axes' are {', '.join(_AXES)}.")
    words = _AXES | dict(axes)
    if names and len(set(words.values())) < len(words):
        raise InputError(f"two axes have one name: {words}. Name each of them in 'axes'.")
    taken = set(words.values())
    for parameter in ("i", "j", "k", "c", "set", "hi", "ht"):
        words[parameter] = parameter + "_" if parameter in taken else parameter
    words["level"] = "({north}[{j}] - {north}[{i}])^2 + ({east}[{j}] - {east}[{i}])^2".format(**words)
    definitions: dict[str, str] = {}
    for name in map(str, names):
        if name not in _LIBRARY:
            hint = suggestion(name, _LIBRARY) or f" There are {', '.join(_LIBRARY)}."
            raise InputError(f"there is no ready definition '{name}'.{hint}")
        for each in (*_LIBRARY[name][0], name):
            definitions |= {head.format(**words): body.format(**words) for head, body in _LIBRARY[each][1].items()}
    return definitions
