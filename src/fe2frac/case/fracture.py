"""The tables that say what cracks, and how."""

from __future__ import annotations

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from fe2frac.case.base import Graded, Name, Number, Positive, Table, Value, Vector, Whole


class Weibull(Table):
    """A random strength, as `weibull = { ... }` in `[fracture]` or in a material."""

    modulus: Annotated[Number, Field(ge=1, le=1e6)]
    """Of Weibull's distribution, whose scale is the strength."""
    size: Positive
    """The edge of the blocks that have one strength each. They are counted from the origin."""
    seed: Whole = 0
    """The same seed gives the same strengths, on any mesh."""


class Fracture(Table):
    """Without this table nothing cracks."""

    scale: Literal["macro", "micro", "both", "none"]
    """Where the phase field lives. With `both`, the RVEs damage until a macro crack takes over,
    with the strength and toughness that their failure tests give."""
    gc: Graded | None = None
    """Fracture energy, or a formula of x, y and z. On the macro scale, this is the one that an RVE
    region uses."""
    length: Positive | None = None
    """The length l of the chosen scale; with `both`, the micro one."""
    macro_length: Positive | None = None
    """With `both`: the macro crack's. Default: from the material, the ligament and the notch;
    with `direction`, E G / 4 strength²."""
    macro_gc: Positive | None = None
    """With `both`: a measured toughness, the same in all directions, in place of the tests'."""
    direction: Number | None = None
    """With `both`: degrees from the cell's x, of the one tension that gives the macro crack its
    strength and toughness. Default: the cell's whole strength surface."""
    strength: Graded | None = None
    """In uniaxial tension, or a formula of x, y and z. `cohesive` needs it; for `AT1` and `AT2` it
    can stand for `length`."""
    weibull: Weibull | None = None
    """A random strength."""
    sharp_slits: bool = False
    """The tip of each slit is a crack already."""
    compressive_strength: Positive | None = None
    """In uniaxial compression, as a positive number. `kupfer` and `drucker_prager` need it."""
    criterion: Literal["energy", "rankine", "kupfer", "drucker_prager"] = "energy"
    """What starts a cohesive crack: the energy that the split relieves, the largest principal
    stress, a closed surface through Kupfer's tests of concrete, or Drucker and Prager's cone. The
    last three take the place of the split, and on the macro scale always degrade the average."""
    degrades: Literal["phases", "average"] = "phases"
    """Where a macro crack acts in an RVE: at each micro point, as in the paper, or on the macro
    deformation. Choose `average` for real contrasts in stiffness; `both` always takes it."""
    model: Literal["AT2", "AT1", "cohesive"] = "AT2"
    """The crack density and the degradation function."""
    softening: Literal["linear", "exponential", "cornelissen"] = "linear"
    """The cohesive model's stress as its crack opens."""
    split: Literal["stretch", "no_tension", "volumetric", "none"] = "stretch"
    """What the crack degrades: tensile stretches, as in the paper; just what leaves no tension,
    which is the one to choose for real materials; distortion and expansion; or everything. What
    yields takes `no_tension` in place of `stretch`."""
    rounding: Annotated[Number, Field(ge=0, le=1)] = 0.02
    """η, the relative width over which the convex kink is rounded; 0 is the sharp law."""
    voigt_above: Annotated[Number, Field(ge=0, le=1)] = 0.6
    """An RVE has no fluctuation once s exceeds this; 1 turns the switch off. With
    `degrades = "average"` there is no switch."""

    @model_validator(mode="after")
    def _fits_the_model(self) -> Self:
        for key in ("macro_length", "macro_gc", "direction"):
            if getattr(self, key) is not None and self.scale not in ("both", "none"):
                raise ValueError(f'.{key}: it applies only to fracture.scale = "both"')
        if self.softening != "linear" and self.model != "cohesive":
            raise ValueError('.softening: it applies only to fracture.model = "cohesive"')
        if self.criterion != "energy" and self.model != "cohesive":
            raise ValueError('.criterion: a stress criterion needs fracture.model = "cohesive"')
        return self


class Region(Table):
    """A piece of the part with its own material or fracture scale. Later regions win."""

    on: Name | None = None
    """A region of the mesh, by name or tag."""
    box: tuple[Vector, Vector] | None = None
    """Instead of `on`: two opposite corners around the centres of the region's cells."""
    material: Name | None = None
    """Default: `macro.material`."""
    fracture: Literal["macro", "micro", "none"] | None = None
    """Default: `fracture.scale`."""
    gc: Graded | None = None
    """Default: `fracture.gc`."""
    length: Positive | None = None
    """Default: `fracture.length`. Required where the region cracks on the other scale."""
    strength: Graded | None = None
    """Default: `fracture.strength`."""
    compressive_strength: Positive | None = None
    """Default: `fracture.compressive_strength`."""
    angle: Value | None = None
    """Default: `macro.angle`."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.on is None) == (self.box is None):
            raise ValueError("give exactly one of on, box")
        return self


class Crack(Table):
    """A macro crack that is there from the start. In 3D it is a rectangle."""

    start: Vector = Field(alias="from")
    """One end. With only x and y, the crack goes through the thickness."""
    to: Vector
    """The other end, or in 3D the opposite corner."""


class Bond(Table):
    """A cohesive interface, as `[[bond]]`. It needs no `[fracture]`. A later one wins."""

    between: tuple[Name, Name] | None = None
    """Two materials, wherever they touch in a cell or in the part."""
    on: Name | None = None
    """Instead: an inner curve or surface of the part's mesh, or a `[[boundary]]` with a box."""
    strength: Positive
    """In opening."""
    gc: Positive
    """Fracture energy in opening."""
    shear_strength: Positive | None = None
    """Default: `strength`."""
    shear_gc: Positive | None = None
    """Default: `gc`."""
    exponent: Annotated[Number, Field(ge=0.5, le=10)] = 2.0
    """Of Benzeggagh and Kenane's rule for mixed modes."""

    @model_validator(mode="after")
    def _one_place(self) -> Self:
        if (self.between is None) == (self.on is None):
            raise ValueError("give either `between` or `on`")
        return self
