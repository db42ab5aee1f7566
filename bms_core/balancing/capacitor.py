"""Drives the switched capacitor: connects it to a donor row, then to a receiver row, and counts the charge."""

from numpy import float32

from bms_core.arithmetic import ZERO, clamp
from bms_core.balancing import capacitor_health, ledger, pairing
from bms_core.balancing.capacitor_health import Health
from bms_core.balancing.pairing import Mode, Pair
from bms_core.config import Config, SwitchedCapacitor
from bms_core.estimation.schedule import Estimation
from bms_core.measurements import Measurements
from bms_core.protocol.messages import CAPACITOR_COMMAND, CAPACITOR_LEDGER, Fault
from bms_core.protocol.outbox import Outbox, send

NO_ROW = 0  # in frames, rows are numbered from 1
MA_MS_PER_UAH = 3600.0
MAX_UAH_PER_STEP = 1e8
BOOST_MARGIN_MDEGC = 5000  # the charge limit is derated over this range, so a converter's heat would slow the charge


class CapacitorBalancer:
    def __init__(self, rows: int) -> None:
        self.ledger = ledger.Ledger(rows)
        self.chooser = pairing.Chooser(rows)
        self.monitor = capacitor_health.CapacitorMonitor()
        self.pair = Pair()
        self.row, self.is_giving, self.waited_ms = NO_ROW, False, 0  # the present command, and its age
        # Values at the last tick, which apply to the step that has just ended
        self.last_row, self.was_boosting = NO_ROW, False
        self.last_uv = self.last_pack_ma = 0
        self.sensor_remainder_uah = self.pack_remainder_uah = ZERO  # fractions of a uAh that are not yet counted
        self.row_remainder_uah = [ZERO] * rows
        self.is_stuck = False  # a switch pair is closed without a command; closing another would short rows
        self.is_unsaved = self.was_closed = False
        self.unsaved_ms = self.next_entry = 0


def _whole_uah(remainder_uah: float32, ma_ms: float32) -> tuple[int, float32]:
    total_uah = clamp(remainder_uah + ma_ms / MA_MS_PER_UAH, -MAX_UAH_PER_STEP, MAX_UAH_PER_STEP)
    return int(total_uah), total_uah - float32(int(total_uah))


def _is_boosting(balancer: CapacitorBalancer, settings: SwitchedCapacitor) -> bool:
    return balancer.is_giving and settings.boost_ma > 0


def _voltages_uv(settings: SwitchedCapacitor, measured: Measurements) -> list[int]:
    return measured.tap_uv if settings.reads_taps else measured.voltage_uv


def _count_transfer(
    balancer: CapacitorBalancer,
    settings: SwitchedCapacitor,
    measured: Measurements,
    estimation: Estimation,
    elapsed_ms: int,
) -> None:
    if settings.senses_current:
        ma_ms = float32(measured.capacitor_ma) * float32(elapsed_ms)
    else:
        ma_ms = settings.farads * float32(measured.capacitor_uv - balancer.last_uv)
    taken_uah, balancer.sensor_remainder_uah = _whole_uah(balancer.sensor_remainder_uah, ma_ms)
    capacitor_health.check_sensor(balancer.monitor, settings, measured, taken_uah, elapsed_ms)
    if balancer.was_boosting:
        capacitor_health.check_boost(balancer.monitor, settings, -taken_uah, elapsed_ms)
        ma_ms = -float32(settings.boost_ma) * float32(elapsed_ms)
    # Count the row's charge, not the capacitor's. Otherwise the replay would drain rows by the converter's loss.
    row = balancer.last_row - 1
    given_uah, balancer.row_remainder_uah[row] = _whole_uah(balancer.row_remainder_uah[row], ma_ms)
    ledger.credit(balancer.ledger, row, given_uah)
    estimation.capacitor_ma_ms[row] += ma_ms
    balancer.is_unsaved = True


def account(
    balancer: CapacitorBalancer, config: Config, measured: Measurements, estimation: Estimation, elapsed_ms: int
) -> None:
    """Records the last step's charge in the ledger, and passes it to the estimator."""
    settings = config.capacitor
    assert settings
    if not measured.complete:
        return
    if measured.clear_rose:
        balancer.monitor = capacitor_health.CapacitorMonitor()
    if 1 <= balancer.last_row <= config.rows:
        _count_transfer(balancer, settings, measured, estimation, elapsed_ms)
    if measured.age_ms[measured.switches_source] == 0:
        balancer.is_stuck = measured.capacitor_shorted or measured.capacitor_row not in (NO_ROW, balancer.row)
    capacitor_health.check_switches(balancer.monitor, measured, balancer.row, elapsed_ms)
    pack_ma_ms = float32(balancer.last_pack_ma) * float32(elapsed_ms)
    discharged_uah, balancer.pack_remainder_uah = _whole_uah(balancer.pack_remainder_uah, pack_ma_ms)
    if ledger.follow(balancer.ledger, settings, discharged_uah):
        balancer.is_unsaved, balancer.unsaved_ms = True, settings.save_ms
        balancer.monitor.kept_uah = 0
    if balancer.monitor.health != Health.OK:
        ledger.discard(balancer.ledger)
    pairing.observe(balancer.chooser, settings, _voltages_uv(settings, measured), elapsed_ms)
    balancer.last_row, balancer.last_uv = measured.capacitor_row, measured.capacitor_uv
    balancer.was_boosting = _is_boosting(balancer, settings) and measured.capacitor_row == balancer.row
    balancer.last_pack_ma = measured.current_ma if abs(measured.current_ma) > settings.rest_ma else 0


def _may_transfer(balancer: CapacitorBalancer, config: Config, measured: Measurements) -> bool:
    """Every transfer charges a row, so the charge temperature limits apply."""
    limits = config.protection.limits
    assert config.capacitor
    margin_mdegc = BOOST_MARGIN_MDEGC if config.capacitor.boost_ma else 0
    return (
        balancer.monitor.health == Health.OK
        and measured.hottest_mdegc <= limits[Fault.CHARGE_OVER_TEMP].warn - margin_mdegc
        and -measured.coldest_mdegc <= limits[Fault.CHARGE_UNDER_TEMP].warn
    )


def _is_pair_safe(pair: Pair, config: Config, measured: Measurements) -> bool:
    """No strategy may push a row past a voltage warning level."""
    limits = config.protection.limits
    return (
        measured.voltage_uv[pair.receiver] <= limits[Fault.OVER_VOLTAGE].warn
        and -measured.voltage_uv[pair.donor] <= limits[Fault.UNDER_VOLTAGE].warn
    )


def update(balancer: CapacitorBalancer, config: Config, measured: Measurements, safe: bool, elapsed_ms: int) -> None:
    """A new pair is chosen only after the donor's current has decayed, because that current shifts the voltages."""
    settings = config.capacitor
    assert settings
    if not (safe and _may_transfer(balancer, config, measured)):
        balancer.pair, balancer.row, balancer.is_giving, balancer.waited_ms = Pair(), NO_ROW, False, 0
        return
    if measured.capacitor_row == balancer.row:
        balancer.waited_ms += elapsed_ms
    if balancer.waited_ms < settings.dwell_ms:
        return
    balancer.waited_ms = 0
    if not balancer.is_giving:
        voltage_uv = _voltages_uv(settings, measured)
        pair = pairing.choose(balancer.chooser, settings, balancer.ledger, voltage_uv, balancer.last_pack_ma == 0)
        balancer.pair = pair if _is_pair_safe(pair, config, measured) else Pair()
    is_idle = balancer.pair.mode == Mode.IDLE
    balancer.is_giving = not is_idle and not balancer.is_giving and balancer.row != NO_ROW
    balancer.row = NO_ROW if is_idle else 1 + (balancer.pair.receiver if balancer.is_giving else balancer.pair.donor)


def store(
    balancer: CapacitorBalancer, settings: SwitchedCapacitor, nvm: bytearray, is_closed: bool, elapsed_ms: int
) -> None:
    """Saves the ledger when a window ends, when the contactors open, and periodically in between."""
    balancer.unsaved_ms = min(balancer.unsaved_ms + elapsed_ms, settings.save_ms)
    if balancer.is_unsaved and (balancer.unsaved_ms >= settings.save_ms or (balancer.was_closed and not is_closed)):
        ledger.save(balancer.ledger, nvm)
        balancer.is_unsaved, balancer.unsaved_ms = False, 0
    balancer.was_closed = is_closed


def publish(balancer: CapacitorBalancer, config: Config, is_suspect: bool, outbox: Outbox) -> None:
    """Sends the command, and one row of the ledger in turn."""
    settings, book, row = config.capacitor, balancer.ledger, balancer.next_entry
    assert settings
    send(
        outbox,
        CAPACITOR_COMMAND,
        row=balancer.row,
        boost=_is_boosting(balancer, settings),
        shuttle_mode=balancer.pair.mode,
        shuttle_health=balancer.monitor.health,
        window=book.direction,
        voltage_suspect=is_suspect,
        windows=book.windows,
    )
    share_ppm, given_uah = ledger.surplus_ppm(book, row), ledger.surplus_uah(book, row)
    is_weak = ledger.is_weak(book, row, settings.weak_ppm)
    send(outbox, CAPACITOR_LEDGER, row=row + 1, weak=is_weak, share_ppm=share_ppm, given_uah=given_uah)
    balancer.next_entry = (row + 1) % config.rows
