"""A cell parameter: one number, or a table over SoC and temperature."""

from typing import Annotated, Any, Generic, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from pydantic import Discriminator, Field, Tag, model_validator

from plant.files.messages import FieldError
from plant.files.numbers import RISING, Celsius, Fraction, OneOrMany
from plant.files.toml import Section

MAX_SOC_POINTS = 101
MAX_TEMP_POINTS = 32

T = TypeVar("T", bound=float)  # pydantic checks the values of a table against the bound only


class ParameterTable(Section, Generic[T]):
    """With both axes, `values` has a row for each temperature. Linear between points, and constant past the ends."""

    soc: Annotated[list[Fraction], RISING, Field(max_length=MAX_SOC_POINTS)] | None = None
    """The points of SoC, rising."""
    temp_c: Annotated[list[Celsius], RISING, Field(max_length=MAX_TEMP_POINTS)] | None = None
    """The points of temperature, rising."""
    values: list[OneOrMany[T]]
    """One value for each point. With both axes, a list for each temperature. Unit: that of the key."""

    @model_validator(mode="after")
    def _values_match_the_axes(self) -> Self:
        lengths = [len(row) if isinstance(row, list) else None for row in self.values]
        if self.soc and self.temp_c:
            if lengths != [len(self.soc)] * len(self.temp_c):
                wanted = f"{len(self.temp_c)} rows, one for each temp_c, of {len(self.soc)} numbers, one for each soc"
                raise FieldError("values", f"must have {wanted}.")
        elif axis := self.soc or self.temp_c:
            if lengths != [None] * len(axis):
                raise FieldError("values", f"must have {len(axis)} numbers, one for each point of the axis.")
        else:
            raise FieldError("soc", "is missing. A table needs soc, temp_c or both.")
        return self


def _number_or_table(value: Any) -> str:
    return "<table>" if isinstance(value, dict | ParameterTable) else "<number>"


Parameter = Annotated[
    Annotated[T, Tag("<number>")] | Annotated[ParameterTable[T], Tag("<table>")], Discriminator(_number_or_table)
]


def sample(parameter: float | ParameterTable[float], soc: ArrayLike, temp_c: ArrayLike) -> NDArray[np.float64]:
    """The parameter on a grid, with a row for each temperature and a column for each SoC."""
    socs, temps_c = np.atleast_1d(soc), np.atleast_1d(temp_c)
    if not isinstance(parameter, ParameterTable):
        return np.full((len(temps_c), len(socs)), float(parameter))
    soc_axis, temp_axis = parameter.soc or [0.0], parameter.temp_c or [0.0]
    rows = np.reshape(np.array(parameter.values), (len(temp_axis), len(soc_axis)))
    along_soc = np.array([np.interp(socs, soc_axis, row) for row in rows])
    if np.array_equal(temps_c, temp_axis):
        return along_soc
    if len(temp_axis) == 1:
        return along_soc.repeat(len(temps_c), axis=0)
    return np.array([np.interp(temps_c, temp_axis, column) for column in along_soc.T]).T


def common_grid(parameters: list[float | ParameterTable[float]]) -> tuple[list[float], list[float]]:
    """The SoC and temperature points on which all the parameters are sampled without loss; at least two of each."""
    tables = [parameter for parameter in parameters if isinstance(parameter, ParameterTable)]
    soc = sorted({point for table in tables for point in table.soc or ()})
    temp_c = sorted({point for table in tables for point in table.temp_c or ()})
    return soc or [0.0, 1.0], temp_c or [0.0, 25.0]
