"""`bmsloop cache`"""

from typing import Annotated

import typer

from hil.cli.console import JsonFlag, console_for, print_json
from plant.files.errors import InputError


def command(
    clear: Annotated[bool, typer.Option("--clear", help="Remove all of it. The next run compiles afresh.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Show where compiled code is kept between runs, and how large it is; or clear it."""
    from plant.cache import cache_root, clear_cache
    from plant.cache.pruning import DAY_S, MAX_AGE_S, MAX_BYTES, PARTS, entries

    if (root := cache_root()) is None:
        raise InputError("There is no cache, because there is no home folder. Set BMSLOOP_CACHE to a folder.")
    if clear and not clear_cache(root):
        raise InputError(f"{root}: is in use by another run, and is left as it is. Try again when that has ended.")
    found, console = entries(root), console_for(as_json)
    sizes = {part: sum(entry.size_bytes for entry in found if entry.part == part) for part in PARTS}
    console.print(f"{'Cleared ' * clear}{root}")
    for words, size_bytes in [*zip(PARTS.values(), sizes.values(), strict=True), ("in all", sum(sizes.values()))]:
        console.print(f"{size_bytes / 1e6:9,.1f} MB  {words}")
    console.print(f"Once a day it is pruned to {MAX_BYTES / 1e6:,.0f} MB and {MAX_AGE_S // DAY_S} days.")
    if as_json:
        print_json({"path": str(root), "size_bytes": sum(sizes.values()), "parts": sizes})
