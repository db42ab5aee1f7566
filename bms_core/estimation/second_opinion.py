"""Reports the SoC of a network that runs beside the estimator on the same samples. Nothing acts on it."""

from bms_core.arithmetic import clamp
from bms_core.estimation.schedule import Estimation
from bms_core.protocol.messages import SECOND_OPINION
from bms_core.protocol.outbox import Outbox, send


def publish(estimation: Estimation, outbox: Outbox) -> None:
    if not estimation.due_count:
        return
    sum_ppm = max_ppm = worst_row = 0
    for row, soc in enumerate(estimation.soc):
        opinion_ppm = int(clamp(estimation.networks[row].count.soc, 0.0, 1.0) * 1e6)
        sum_ppm += opinion_ppm
        apart_ppm = abs(opinion_ppm - int(soc * 1e6))
        if apart_ppm > max_ppm:
            max_ppm, worst_row = apart_ppm, row + 1
    mean_ppm = sum_ppm // len(estimation.soc)
    send(outbox, SECOND_OPINION, soc_ppm=mean_ppm, disagreement_ppm=max_ppm, row=worst_row)
