"""Runs the campaign, and prints its table and every exception. Exits with 1 if there is one."""

import argparse
import hashlib
import json
import statistics
import sys
import time
from collections.abc import Sequence
from pathlib import Path

import hil
from benchmarks.harm.features import FEATURES, build_order
from benchmarks.harm.packs import Table, draw_pack
from benchmarks.harm.trial import MAX_LOSS, try_pack

SOURCES = ("benchmarks/harm", "bms_core", "codegen", "firmware_stubs", "hil", "plant")
KINDS = ("trip", "heat", "energy")
COLUMNS = (
    *("Feature", "Packs", "Acted", "Harmed", "Exceptions", *(f"Of those: {kind}" for kind in KINDS)),
    *("Warned", "Warned, of sound packs", "Gained over 2 %", "Median energy, %"),
)

Verdicts = dict[int, Table]  # of one feature, by the pack's seed


def source_hash() -> str:
    root, digest = Path(hil.__file__).parents[1], hashlib.sha256()
    for path in sorted(path for folder in SOURCES for path in (root / folder).rglob("*")):
        if path.suffix in (".py", ".c", ".h", ".toml", ".npz", ".dbc"):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def run_campaign(seeds: range, names: Sequence[str], folder: Path) -> dict[str, Verdicts]:
    """Each pack is appended to a journal that is named after the sources, so only the same code resumes it."""
    journal = folder / f"{source_hash()}.jsonl"
    folder.mkdir(parents=True, exist_ok=True)
    text = journal.read_text(encoding="utf-8") if journal.exists() else ""
    whole_lines = text[: text.rfind("\n") + 1]  # an interrupt may have cut the last one short
    done: dict[int, Table] = {seed: {} for seed in seeds}
    for seed, verdicts in map(json.loads, whole_lines.splitlines()):
        done.get(seed, {}).update(verdicts)
    with journal.open("a", encoding="utf-8") as file:
        file.truncate(len(whole_lines))
        for seed in sorted(seeds, key=build_order):
            if missing := [name for name in names if name not in done[seed]]:
                line = json.dumps([seed, try_pack(draw_pack(seed), missing)])
                print(line, file=file, flush=True)
                done[seed] |= json.loads(line)[1]
    return {name: {seed: done[seed][name] for seed in seeds if done[seed][name]} for name in names}


def table_row(name: str, verdicts: Verdicts) -> list[object]:
    every = list(verdicts.values())
    exceptions = [each for each in every if each["is_exception"]]
    sound = [each for seed, each in verdicts.items() if draw_pack(seed).is_sound]
    changes = [change for each in every for change in each["energy_changes"]]
    return [
        name,
        len(every),
        sum(each["acted"] for each in every),
        sum(bool(each["harms"]) for each in every),
        len(exceptions),
        *(sum(each["harms"][0][0] == kind for each in exceptions) for kind in KINDS),
        sum(each["warned"] for each in every),
        f"{sum(each['warned'] for each in sound)} of {len(sound)}",
        sum(max(each["energy_changes"], default=0) > MAX_LOSS for each in every),
        f"{100 * statistics.median(changes):+.1f}" if changes else "",
    ]


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.harm", description=__doc__)
    parser.add_argument("--packs", type=int, default=1000)
    parser.add_argument("--first-seed", type=int, default=100_000)
    parser.add_argument("--feature", action="append", choices=list(FEATURES), help="only this one; may be repeated")
    parser.add_argument("--out", type=Path, default=Path("out/harm"), help="packs recorded there are not run again")
    options = parser.parse_args(arguments)
    if options.packs < 1 or options.first_seed < 0:
        parser.error("--packs must be at least 1, and --first-seed at least 0")
    seeds = range(options.first_seed, options.first_seed + options.packs)
    found = run_campaign(seeds, options.feature or list(FEATURES), options.out)
    exceptions = [(name, seed, each) for name in found for seed, each in found[name].items() if each["is_exception"]]
    for name, seed, each in exceptions:
        harms = "; ".join(f"{text} at {at_s:.0f} s" for _, at_s, text in each["harms"])
        print(f"{name} ({each['variant']}), pack {seed} ({draw_pack(seed).description}): {harms}")
    for row in (COLUMNS, ["---"] * len(COLUMNS), *(table_row(*each) for each in found.items())):
        print("|", " | ".join(map(str, row)), "|")
    print(f"Seeds {seeds[0]} to {seeds[-1]}. CPU time without the C compiler: {time.process_time():.0f} s.")
    return int(bool(exceptions))


if __name__ == "__main__":
    sys.exit(main())
