"""The controller's build-time configuration. Each field becomes a macro of bms_config.h.

Integers are in the small units of the protocol. Currents in limits are those of one cell.

Fields may be renamed, but not moved or removed: the handshake number goes by their positions. Add a new field at the
end of its class, with a default that means "as before". See docs/reference/compatibility.md.
"""

from dataclasses import dataclass, field
from enum import Enum

from numpy import float32

from bms_core.learned import Learned

Floats = tuple[float32, ...]

DEFAULT_CAPACITY_ERROR, DEFAULT_RESISTANCE_ERROR = float32(0.2), float32(0.4)
START_SPREAD = float32(0.08)
DEFAULT_MAX_DISAGREEMENT = float32(0.08)
NOT_IN_HANDSHAKE = {"is_in_handshake": False}
FROM_MODEL = NOT_IN_HANDSHAKE  # the field follows from a model's files, whose own number stands for it


@dataclass(frozen=True)
class Limit:
    """An entry of the fault table. A higher value is always worse, so lower limits are stored negated."""

    warn: int
    trip: int
    hysteresis: int
    debounce_ms: int
    latches: bool
    enabled: bool


@dataclass(frozen=True)
class Protection:
    limits: tuple[Limit, ...]  # in the order of Fault
    plausible_min_uv: int
    plausible_max_uv: int
    plausible_min_mdegc: int
    plausible_max_mdegc: int
    charging_ma: int  # a smaller current does not count as charging
    busbars_ohm: float32


@dataclass(frozen=True)
class Contactors:
    precharge_percent: int
    precharge_timeout_ms: int
    retry_wait_ms: int
    attempts: int


@dataclass(frozen=True)
class CellModel:
    capacity_ah: float32
    pairs: int
    ocv_soc: Floats
    ocv_v: Floats  # never falling
    ocv_v_per_k: Floats
    grid_soc: Floats
    grid_temp_c: Floats
    parameters: tuple[tuple[Floats, ...], ...]  # [temperature][SoC][parameter], as in estimation.cell_model


class Estimator(Enum):
    COULOMB = "coulomb"
    EKF = "ekf"
    LINEAR = "linear"
    MLP = "mlp"
    CNN = "cnn"
    FADING = "fading"
    CUSTOM = "custom"


@dataclass(frozen=True)
class ModelInput:
    quantity: int
    reason: int  # the scope to report outside the range
    weight: float32  # of the newest period in the moving average; 1 for no average
    gain: float32  # to the unit and the scale of the model
    offset: float32
    lowest: float32  # the range in training, before it is scaled
    highest: float32


@dataclass(frozen=True)
class InputTable:
    inputs: tuple[ModelInput, ...]  # of one period
    window: int = 1  # how many periods the model takes at once, the oldest first
    is_inputs_first: bool = False  # the vector has all periods of one input, and then those of the next
    is_streaming: bool = False  # the model takes one period at a time, and keeps a state


@dataclass(frozen=True)
class Feed:
    """How the readings reach a SoC model, how its answer is read, and what it was trained for."""

    table: InputTable
    block_ms: int  # the model's period
    max_gap_ms: int  # between two readings
    starts_with_mean: bool  # until its time constant has passed, a moving average is the mean since power-on
    output: int  # which score is the SoC
    output_gain: float32
    output_offset: float32
    averaged_blocks: int  # 1 uses each answer directly
    min_temp_c: float32
    max_temp_c: float32
    is_for_other_cell: bool
    hold_ms: int  # how long the model stays out of scope after the cause has gone


@dataclass(frozen=True)
class Priors:
    """How far cells may differ from the nominal one, as standard deviations relative to it. Zero stops the learning."""

    capacity_error: float32 = DEFAULT_CAPACITY_ERROR
    resistance_error: float32 = DEFAULT_RESISTANCE_ERROR


@dataclass(frozen=True)
class Learning:
    """The priors as they count in the handshake."""

    capacity_variance: float32
    resistance_variance: float32


@dataclass(frozen=True)
class Estimation:
    method: Estimator
    period_ms: int
    learning: Learning | None  # only if the scenario asks for learning, by `learn_cells` or a switch matrix
    initial_soc: float32 | None  # else from the first voltages
    rest_a: float32
    rest_ms: int
    # Variances. Those of the noises are for one second, so that the filter behaves the same at any period.
    initial_soc_variance: float32
    soc_variance_per_s: float32
    hysteresis_variance: float32
    rc_variance_per_s: float32
    voltage_variance_s: float32
    offset_variance_per_soc: float32
    # Standard deviations, as fractions of an RC voltage and of the overpotential
    rc_error: float32
    loss_error: float32
    network: Learned | None = None  # for the network methods, or for the second opinion
    second_opinion: Estimator | None = None  # the type of a network that runs beside COULOMB or EKF
    feed: Feed | None = field(default=None, metadata=FROM_MODEL)
    max_disagreement: float32 = DEFAULT_MAX_DISAGREEMENT  # of SoC, between the network and the estimator
    # Released boards know nothing of these, and must still be accepted.
    priors: Priors = field(default=Priors(), metadata=NOT_IN_HANDSHAKE)


class Balancer(Enum):
    NONE = "none"
    PASSIVE = "passive"


@dataclass(frozen=True)
class Balancing:
    strategy: Balancer
    period_ms: int
    start_uv: int
    stop_uv: int
    floor_uv: int
    quiet_ma: int
    bleed_siemens: float32


class Policy(Enum):
    FIXED = "fixed"
    FOREST = "forest"
    LOOK_AHEAD = "look_ahead"


@dataclass(frozen=True)
class SwitchMatrix:
    """With a switch matrix, each of Config's rows is one cell. The rows meant here are those that the matrix makes."""

    policy: Policy
    period_ms: int
    home: int  # the fixed layout, in which the other policies begin too
    layouts: tuple[int, ...]  # one for each class of the forest
    fewest_rows: int
    most_rows: int
    pack_min_uv: int
    pack_max_uv: int
    inrush_a: float32
    switch_ohm: float32
    forest: Learned | None
    stated_link_step_uv: int = 0  # link_step_uv for the handshake: a released board has no default limit
    start_spread: float32 = START_SPREAD  # of SoC; a pack with less stays in its home layout
    # The largest step that the DC link may be closed onto; 0 is no limit
    link_step_uv: int = field(default=0, metadata=NOT_IN_HANDSHAKE)


class Pairing(Enum):
    VOLTAGE = "voltage"
    FILTERED_VOLTAGE = "filtered_voltage"
    DSM = "dsm"
    DSM_BLIND = "dsm_blind"


@dataclass(frozen=True)
class SwitchedCapacitor:
    """Balancing with the switched capacitor. Currents and charges are those of a whole row."""

    strategy: Pairing
    dwell_ms: int
    deadband_uv: int
    filter_ms: int
    delta_uah: int
    turn_uah: int
    least_window_uah: int
    weak_ppm: int
    save_ms: int
    rest_ma: int
    farads: float32
    senses_current: bool
    reads_taps: bool
    boost_ma: int  # 0 without a converter
    patience_ms: int  # debounce time of the sensor and converter monitors
    most_kept_uah: int  # the largest plausible net charge into the capacitor


@dataclass(frozen=True)
class Thermostat:
    """In kelvins above the target."""

    heat_start_k: float32
    heat_stop_k: float32
    cool_stop_k: float32
    cool_start_k: float32


@dataclass(frozen=True)
class Gains:
    kp: float32
    ki: float32
    kd: float32
    outputs: Floats  # the PID output that matches each chiller level


@dataclass(frozen=True)
class Surrogate:
    model: Learned
    levels: tuple[int, ...]  # of the chiller, for each class
    lowest: Floats  # the ranges of `table`, as the handshake has them
    highest: Floats
    table: InputTable = field(metadata=FROM_MODEL)


@dataclass(frozen=True)
class Thermal:
    """The strategy is the surrogate or the PID, if there is one, and else the thermostat."""

    modules: int
    places: int  # along a branch
    target_mdegc: int
    period_ms: int
    thermostat: Thermostat
    gains: Gains | None
    surrogate: Surrogate | None
    preview: bool
    precool_share: float32
    cooling_w: float32
    pack_j_per_k: float32
    safe_min_mdegc: int
    safe_max_mdegc: int
    lift_k: Floats  # for each level: coolant minus module temperature in a healthy loop
    coolant_lag_ms: float32
    astray_k: float32  # the largest normal deviation of the coolant from its prediction
    uneven_mdegc: int


@dataclass(frozen=True)
class PulseEnvelope:
    """The responses that the network was trained on, by their principal components. Voltages are those of one row."""

    mean_v: Floats
    directions: tuple[Floats, ...]  # each of length 1
    deviations_v: Floats  # the standard deviation along each
    max_distance_squared: float32
    misfit_v: float32  # the RMS that the components may leave of a response with no noise
    min_noise_v: float32
    max_noise_v: float32


@dataclass(frozen=True)
class PulseDiagnostic:
    network: Learned
    current_ma: int  # currents and voltages here are those of the whole pack
    tolerance_ma: int
    rest_ms: int
    rest_min_uv: int
    rest_max_uv: int
    min_mdegc: int
    max_mdegc: int
    drift_mdegc: int  # largest change of the rows' mean during one pulse
    envelope: PulseEnvelope | None = field(default=None, metadata=FROM_MODEL)


@dataclass(frozen=True)
class Config:
    rows: int
    widths: tuple[int, ...]
    narrowest: int  # the fewest parallel cells in any row
    protection: Protection
    contactors: Contactors
    cell: CellModel
    estimation: Estimation
    balancing: Balancing
    thermal: Thermal | None = None
    topology: SwitchMatrix | None = None
    pulse: PulseDiagnostic | None = None
    capacitor: SwitchedCapacitor | None = None
