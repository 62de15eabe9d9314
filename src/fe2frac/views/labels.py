"""What the axes of figures say: a quantity in words, and the user's units."""

from __future__ import annotations

import re
from collections.abc import Mapping

Units = Mapping[str, str | None]

_NAMED = {
    "x": ("x", "length"),
    "y": ("y", "length"),
    "z": ("z", "length"),
    "height": ("Height over the crack's mean plane", "length"),
    "temperature": ("Mean change of temperature", ""),
    "displacement": ("Displacement", "length"),
    "fluctuation": ("Fluctuation", "length"),
    "phase_field": ("Phase field", ""),
    "von_mises": ("von Mises stress", "stress"),
    "stress": ("Cauchy stress", "stress"),
    "nodal_stress": ("Cauchy stress at the nodes", "stress"),
    "nodal_von_mises": ("von Mises stress at the nodes", "stress"),
    "energy_density": ("Energy per volume", "stress"),
    "relative_strength": ("Strength over its given value", ""),
    "strain": ("Logarithmic strain", ""),
    "driving_force": ("Driving force H", "stress"),
    "micro_damage": ("Peak micro damage", ""),
    "cracked_through": ("RVE cracked through", ""),
    "voigt": ("Share of Voigt points", ""),
    "active_scale": ("Active scale (0 micro, 1 macro)", ""),
    "lost_stiffness": ("Lost stiffness", ""),
    "strength": ("Strength", "stress"),
    "toughness": ("Toughness", "toughness"),
    "release": ("Energy release rate", "toughness"),
    "way": ("Way of the crack tip", "length"),
    "material": ("Material", ""),
    "step": ("Step", ""),
    "load_factor": ("Load factor", ""),
    "max_damage": ("Peak damage", ""),
    "iterations": ("Macro iterations", ""),
    "crack_area": ("Crack area", "area"),
    "energy": ("Energy", "work"),
    "external_work": ("External work", "work"),
    "elastic_energy": ("Elastic energy", "work"),
    "dissipation_macro": ("Macro dissipation", "work"),
    "dissipation_micro": ("Micro dissipation", "work"),
    "dissipation_plastic": ("Plastic dissipation", "work"),
    "dissipation_bond": ("Dissipation in bonds", "work"),
    "bond_damage": ("Damage of the bonds", ""),
    "plastic_strain": ("Plastic strain", ""),
    "switch_energy": ("Switch energy", "work"),
    "jump_loss": ("Jump loss", "work"),
}

_AT_A_PLACE = {
    "u": ("Displacement", "length"),
    "d": ("Relative displacement", "length"),
    "f": ("Force", "force"),
    "m": ("Moment", "work"),
    "s": ("Stress", "stress"),
}


def plain(text: str) -> str:
    """A user's words, which neither Matplotlib nor VTK is to read as mathematics."""
    return text.replace("$", r"\$")


def kind_of(column: str) -> str | None:
    """The letter of a column of a boundary or probe, such as `f` for `top.fx`."""
    found = re.search(r"\.([udfm](?=[xyz]$)|s(?=[xyz]{2}$))", column)
    return found[1] if found else None


def _unit(quantity: str, units: Units) -> str | None:
    length, force = units.get("length"), units.get("force")
    derived = {
        "area": length and f"{length}²",
        "work": length and force and f"{force}·{length}",
        "toughness": length and force and f"{force}/{length}",
        "stress": length and force and f"{force}/{length}²",
    }
    return units.get(quantity) or derived.get(quantity)


def label(name: str, units: Units, negated: bool = False) -> str:
    """Of a field, a component of one, or a column of the history."""
    whole, _, component = name.rpartition("_")
    if name in _NAMED:
        words, quantity = _NAMED[name]
    elif kind := kind_of(name):
        words, quantity = _AT_A_PLACE[kind]
        words += f" {'−' * negated}{name}"
    elif whole in _NAMED and re.fullmatch("[xyz]{1,2}|norm", component):
        words, quantity = _NAMED[whole]
        words += f" {component}"
    else:
        words, quantity = name, ""
    unit = _unit(quantity, units)
    return plain(f"{words} ({unit})" if unit else words)
