"""The settings of the ocean itself."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from fitting.ocean.roles import Role
from smoltsim.settings.declare import Section, section, setting
from smoltsim.settings.sources import FieldFiles, FloorFiles, Series
from smoltsim.settings.values import Files

_MOST_DEPTHS = 32


class TemperatureSettings(FieldFiles):
    """Its grid is the model's grid. What goes unset is found in the files: `smoltsim inspect FILE` shows it."""

    offset_c: float = setting(
        0.0,
        "Added everywhere and always, for what-if runs.",
        unit="degrees C",
        ge=-20,
        le=20,
        role=Role.GROWTH,
        step=1.0,
    )

    not_of_files: ClassVar[set[str]] = {"offset_c"}


class Prey(FieldFiles):
    """Krill, or whatever the fish eat, in any units."""

    constant: float | None = setting(
        None, "One value everywhere, in the place of files.", example=1.0, ge=0, le=1e18, role=Role.GROWTH
    )
    scale: Series = setting(
        {}, "A factor on the prey for each year's run.", example={"file": "indices.csv", "column": "krill_factor"}
    )
    factor: float = setting(1.0, "A further factor for all years, for what-if runs.", ge=0, le=1e12, role=Role.GROWTH)

    not_of_files: ClassVar[set[str]] = {"constant", "scale", "factor"}

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.files is not None and self.constant is not None:
            raise ValueError("give files or constant, not both")
        return self


class Bathymetry(FloorFiles):
    """Depth or elevation in metres, which says where the shelf is. Unset, it is the `h` that ROMS keeps with the
    temperature or in its grid file. With neither, all the sea counts as shelf."""


class CurrentSettings(FieldFiles):
    """They carry the fish, and are off unless files or a constant are given. Each day's mean is used."""

    variable: None = setting(None, "Not used: see u_variable and v_variable.", rare=True)
    u_variable: str | None = setting(None, "The current to the east, or along the grid's x.", example="u")
    v_variable: str | None = setting(None, "The current to the north, or along its y.", example="v")
    v_files: Files | None = setting(
        None, "If v is in other files than u, as in NEMO.", example="*_grid_V.nc", rare=True
    )
    axes: Literal["grid", "earth"] | None = setting(
        None, "Whether u and v run along the grid, or east and north. Unset, by the files.", example="grid", rare=True
    )
    constant: list[Annotated[float, Field(ge=-10, le=10)]] | None = setting(
        None, "East and north everywhere, in the place of files.", unit="m/s", example=[0.0, -0.05], role=Role.PATHS
    )
    factor: float = setting(1.0, "A factor on the currents, for what-if runs.", ge=0, le=10, role=Role.PATHS)

    not_of_files: ClassVar[set[str]] = {"constant", "factor"}
    not_of_source: ClassVar[set[str]] = {"u_variable", "v_variable", "v_files", "axes"}

    @model_validator(mode="before")
    @classmethod
    def _names_a_pair(cls, value: object) -> object:
        if isinstance(value, dict) and value.get("variable") is not None:
            raise ValueError("a current has two variables. Name them with u_variable and v_variable")
        return value

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if self.files is not None and self.constant is not None:
            raise ValueError("give files or constant, not both")
        if self.constant is not None and len(self.constant) != 2:
            raise ValueError("constant is the metres a second to the east and to the north, as in [0.0, -0.05]")
        if self.factor != 1 and not self.is_on:
            raise ValueError("factor is set, but there are no currents. Add files or constant")
        return self

    @property
    def is_on(self) -> bool:
        return self.files is not None or self.constant is not None


class FurtherField(FieldFiles):
    """A field that a process of your own reads as today.fields["<name>"], in its files' own units."""

    constant: float | None = setting(None, "One value everywhere, in the place of files.", ge=-1e18, le=1e18)

    not_of_files: ClassVar[set[str]] = {"constant"}

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if (self.files is None) == (self.constant is None):
            raise ValueError("give files or constant, but not both")
        return self


class RegionSettings(Section):
    """A box. It may cross the 180th meridian."""

    inline = True

    lon: list[float] = setting([], "West and east.", unit="degrees east")
    lat: list[float] = setting([], "South and north.", unit="degrees north")

    @model_validator(mode="after")
    def _is_a_box(self) -> Self:
        is_pairs = len(self.lon) == len(self.lat) == 2
        if (self.lon or self.lat) and not (is_pairs and self.lon[0] != self.lon[1] and self.lat[0] < self.lat[1]):
            raise ValueError("give west and east, and south and north: { lon = [-126, -121], lat = [35, 40] }")
        return self


class OceanSettings(Section):
    """With no temperature files, the ocean is the built-in one: a synthetic central California."""

    synthetic_seed: int = setting(0, "Picks the built-in ocean's years and patches.", ge=0)
    region: RegionSettings = setting(
        {},
        "The part of the files that is read. Unset, 1,000 km each way from the release.",
        example={"lon": [-126.0, -121.0], "lat": [35.0, 40.0]},
    )
    depths_m: list[Annotated[float, Field(ge=0, lt=12_000)]] = setting(
        [],
        "Every field that has levels is read at these depths, and a fish feels its own depth, linearly between them.",
        unit="m",
        example=[0, 10, 20, 40],
    )
    temperature: TemperatureSettings = section()
    prey: Prey = section()
    bathymetry: Bathymetry = section()
    currents: CurrentSettings = section()
    fields: dict[str, FurtherField] = section()

    @field_validator("depths_m")
    @classmethod
    def _go_down(cls, depths_m: list[float]) -> list[float]:
        if depths_m != sorted(set(depths_m)) or len(depths_m) > _MOST_DEPTHS:
            raise ValueError(f"give up to {_MOST_DEPTHS} different depths with the shallowest first, as in [0, 10, 20]")
        return depths_m

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        if self.is_built_in and (self.prey.files is not None or self.bathymetry.files is not None or self.region.lon):
            raise ValueError(
                "other files or a region are given, but no files for temperature. Add ocean.temperature.files"
            )
        if not self.is_built_in and self.prey.files is None and self.prey.constant is None:
            raise ValueError("there is temperature but no prey. Add ocean.prey.files, or ocean.prey.constant")
        return self

    @property
    def is_built_in(self) -> bool:
        return self.temperature.files is None
