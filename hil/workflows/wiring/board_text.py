"""A survey as a board file. What could only be guessed, or not be seen at all, is said in comments."""

import json
import textwrap
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from hil.board.transfers import printable
from hil.core.wiring import id_text
from hil.targets.stm32.wiring import pin_number
from hil.workflows.wiring.observation import ADC, HIGH, Observation
from hil.workflows.wiring.survey import PULL_UP, Survey, standard_rate
from plant.files.errors import listed

LINE_CHARACTERS = 118
MAX_IDS_SHOWN = 12
MAX_TEXT_SHOWN = 60
MAX_EDGES_SHOWN = 3
LEVELS = ("released", "low", "high")  # board_drive_t
ROLES = (
    "The pins that it drives. Each name is traced, and open to checks. Give those that switch the pack their role: "
    "positive_command, negative_command, precharge_command or pack_enable, or move them to [fets]."
)


def board_text(survey: Survey) -> str:
    blocks = [_head(survey), *_monitors(survey), _others(survey), *_uarts(survey.seen), _pins(survey)]
    return "\n\n".join(filter(None, ("\n".join(block) for block in blocks))) + "\n"


def _comment(*sentences: str) -> list[str]:
    text = printable(" ".join(filter(None, sentences)).encode(errors="backslashreplace"))
    return [f"# {line}" for line in textwrap.wrap(text, LINE_CHARACTERS, break_on_hyphens=False)]


def _value(value: Any) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_value(each)}" for key, each in value.items()) + " }"
    return json.dumps(value)


def _head(survey: Survey) -> Iterator[str]:
    subject = survey.subject
    yield from _comment(
        f"A draft, from the first {subject.duration_s:g} s of {subject.image.name}. Check it against the schematic.",
        "What the firmware did not use in that time is missing, and so are thermistors and current sensors.",
    )
    yield from ("format = 1", f'mcu = "{survey.mcu}"')
    if survey.crystal_mhz:
        guessed = f" # a guess, with which the core runs at {survey.seen.clock_hz / 1e6:g} MHz"
        yield f"crystal_mhz = {survey.crystal_mhz:g}{guessed * survey.is_crystal_guessed}"


def _monitors(survey: Survey) -> Iterator[Iterable[str]]:
    if not survey.monitors:
        yield _comment(
            "No monitor chip was found. The firmware may wait for an input or a CAN frame first, or need more time,",
            "or use a chip that is not modelled.",
        )
    for monitor in survey.monitors.values():
        keys = {"chip": monitor.guess.keys["chip"], **monitor.place, **monitor.guess.keys}
        unused = "" if "inputs" in keys else "If some inputs have no cell, list those that do in `inputs`."
        comment = _comment(*monitor.guess.reasons, monitor.remark, unused)
        yield [*comment, "[[monitor]]", *(f"{key} = {_value(value)}" for key, value in keys.items())]


def _others(survey: Survey) -> Iterator[str]:
    seen = survey.seen
    for description in survey.other_devices:
        yield from _comment(description)
    if any("I2C" in description for description in survey.other_devices):
        yield from _comment("If the firmware needs an answer from such a device on I2C, add an [[i2c_device]].")
    buses = {name: rate for name, rate in seen.rates.items() if "CAN" in name and rate}
    for name, rate in buses.items():
        ids = [id_text(each) for each in sorted(seen.can_ids.get(name, ()))]
        yield from _comment(
            f"{name} runs at {rate / 1000:g} kbit/s. It sent {listed(ids, MAX_IDS_SHOWN) or 'nothing'}."
        )
    if buses:
        yield from _comment('To check its frames, add mapping = "FILE" at the top. For an IVT-S shunt, add [ivt_s].')
    if analog := seen.pins(ADC):
        yield from _comment(
            f"The ADC reads {', '.join(analog)}. They are at 0 V until they get a [[thermistor]], [[divider]],",
            "[[shunt]] or [[hall]], or a voltage in [pins].",
        )


def _uarts(seen: Observation) -> Iterator[Iterable[str]]:
    for name, rate in seen.rates.items():
        if "ART" in name and (rate >= 300 or name in seen.printed):
            first_line = next(iter(seen.printed.get(name, b"").strip().splitlines()), b"")
            shown = printable(first_line)[:MAX_TEXT_SHOWN]
            comment = _comment(f'It printed "{shown}".' if shown else "It printed nothing.")
            baud = [f"baud = {standard_rate('UART', rate) or rate}"] * (300 <= rate <= 20_000_000)
            yield [*comment, "[[uart]]", f'bus = "{name}"', *baud]


def driven_pins(survey: Survey) -> list[str]:
    """Without those of buses."""
    on_buses = survey.monitor_pins.union(survey.pulled_up, *survey.other_devices.values())
    return [pin for pin in survey.seen.pins() if pin not in on_buses]


def _pins(survey: Survey) -> Iterator[str]:
    seen = survey.seen
    yield "[pins]"
    if driven := driven_pins(survey):
        yield from _comment(ROLES)
        yield from (f'{pin.lower()}_level = "{pin}" # {_history(seen, pin)}' for pin in driven)
    if survey.wake_pin:
        yield f'CHIP1_WAKE = "{survey.wake_pin}" # the chip answers again after a pulse on it'
    elif wake := _wake_pin(survey, driven):
        yield f'# CHIP1_WAKE = "{wake}" # one pulse before the first transfer'
    for pin in sorted(survey.pulled_up - survey.monitor_pins, key=pin_number):
        yield f"{pin} = {_value(PULL_UP)} # a pull-up: the firmware lets go of it ({_history(seen, pin)})"
    if inputs := sorted(seen.chosen_inputs - survey.monitor_pins - {*seen.pins()}, key=pin_number):
        yield from _comment(f"It sets up {', '.join(inputs)} as inputs. Give each a level or a signal, as in:")
        yield f'# {inputs[0]} = "high"'


def _history(seen: Observation, pin: str) -> str:
    events = seen.trace[seen.events(pin)]
    if len(events) > MAX_EDGES_SHOWN:
        return f"{len(events):,} changes"
    return ", ".join(f"{LEVELS[each['value']]} at {each['time_us'] / 1e6:.3f} s" for each in events) or "never"


def _wake_pin(survey: Survey, driven: list[str]) -> str | None:
    seen = survey.seen
    answered_ns = [each.time_ns for transfers in seen.i2c.values() for each in transfers if each.device == 0]
    if not answered_ns or not survey.can_be_woken:
        return None
    for pin in driven:
        events = seen.trace[seen.events(pin)]
        is_one_pulse = np.count_nonzero(events["value"] == HIGH) == 1 and events["value"][-1] != HIGH
        if is_one_pulse and events["time_us"][-1] <= min(answered_ns) // 1000:
            return pin
    return None
