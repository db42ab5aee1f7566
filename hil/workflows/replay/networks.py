"""Which network a replay uses."""

from pathlib import Path

from codegen.training.soc.cell_signature import CellSignature
from hil.scenario.soc_network import WITHOUT_NETWORK, shipped_networks
from plant.cell.definition import Cell, load_cell
from plant.files.errors import InputError


def choose_network(estimator: str, cell: Cell, given: str | None) -> tuple[str | None, list[str]]:
    """What the scenario should name, and a note if that was trained for a cell of another name."""
    if estimator in WITHOUT_NETWORK:
        if given:
            raise InputError(
                f"--network cannot be used with --estimator {estimator}. Give the network's type as --estimator."
            )
        return None, []
    if given:
        return str(Path(given).absolute()) if Path(given).suffix else given, []
    if estimator == "custom":
        raise InputError("--estimator custom needs --network, with the .toml file that describes your model.")
    shipped = shipped_networks(estimator)
    if cell.name in shipped:
        return shipped[cell.name], []
    ours = CellSignature.of(cell)
    theirs = {name: CellSignature.of(load_cell(name)) for name in shipped}
    distances_v = {name: other.distance_v(ours) for name, other in theirs.items() if not other.difference(ours)}
    if not distances_v:
        raise InputError(
            f'No network ships for a cell like "{cell.name}". Make one with: bmsloop train soc LOG... --cell CELL, '
            "and give it as --network."
        )
    nearest = min(distances_v, key=distances_v.__getitem__)
    return shipped[nearest], [f"The network is that of {nearest}, a similar cell. `bmsloop train soc` makes your own."]
