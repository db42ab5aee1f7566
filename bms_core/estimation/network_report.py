"""Reports what the SoC network answers, and whether it is in scope."""

from bms_core.config import Config
from bms_core.estimation.network import model_soc
from bms_core.estimation.schedule import Estimation
from bms_core.protocol.messages import SECOND_OPINION, SOC_MODEL, SocScope
from bms_core.protocol.outbox import Outbox, send


def _publish_second_opinion(estimation: Estimation, outbox: Outbox, mean_ppm: int) -> None:
    max_ppm = worst_row = 0
    for row, soc in enumerate(estimation.soc):
        apart_ppm = abs(int(model_soc(estimation.networks[row]) * 1e6) - int(soc * 1e6))
        if apart_ppm > max_ppm:
            max_ppm, worst_row = apart_ppm, row + 1
    send(outbox, SECOND_OPINION, soc_ppm=mean_ppm, disagreement_ppm=max_ppm, row=worst_row)


def publish(estimation: Estimation, config: Config, outbox: Outbox) -> None:
    if not estimation.due_count:
        return
    sum_ppm = rows_out = 0
    reason = SocScope.OK
    for network in estimation.networks:
        sum_ppm += int(model_soc(network) * 1e6)
        if network.scope.reason != SocScope.OK:
            reason = min(reason, network.scope.reason) if rows_out else network.scope.reason
            rows_out += 1
    mean_ppm = sum_ppm // config.rows
    if config.estimation.second_opinion:
        _publish_second_opinion(estimation, outbox, mean_ppm)
    send(outbox, SOC_MODEL, soc_scope=reason, soc_ppm=mean_ppm, rows_out=rows_out)
