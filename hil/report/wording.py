"""A result in words, for the terminal and the report alike."""

from hil.core.result import Result
from hil.report.page import Mark


def verdict_mark(result: Result) -> Mark:
    if result.error:
        return Mark("TARGET FAILED", "bad")
    if not (result.passed or result.interrupted) and all(check.passed or check.unknown for check in result.checks):
        return Mark("INCONCLUSIVE", "warn")
    return overall_mark(result.passed, result.interrupted, has_checks=bool(result.checks))


def overall_mark(passed: bool, interrupted: bool, has_checks: bool = True) -> Mark:
    if interrupted:
        return Mark("INTERRUPTED", "warn")
    if passed and not has_checks:
        return Mark("NOT CHECKED", "warn")
    return Mark("PASSED", "good") if passed else Mark("FAILED", "bad")


def check_count(result: Result) -> str:
    count, passed = len(result.checks), sum(check.passed for check in result.checks)
    words = f"{passed} of {count} {'check' if count == 1 else 'checks'} passed."
    left_out = f" Checks left out: {', '.join(result.left_out_checks)}." if result.left_out_checks else ""
    return (words if count else "Nothing was checked: the run had no checks.") + left_out


def speed_words(result: Result) -> str:
    times = result.sim_s / result.loop_s if result.loop_s else 0.0
    return f"{result.loop_s:.2f} s, {times:,.{0 if times >= 10 else 1}f} times real time"


def link_words(result: Result) -> str:
    """How the line and the clock behaved. It is empty for a run that had neither."""
    metrics, sentences = result.metrics, []
    if "link_overruns" in metrics:
        sentences.append(f"{result.steps - metrics['link_overruns']:,} of {result.steps:,} deadlines met.")
    for name in ("latency", "jitter"):
        if f"link_{name}_max_ms" in metrics:
            median, p99, longest = (metrics[f"link_{name}_{which}_ms"] for which in ("median", "p99", "max"))
            sentences.append(f"{name.title()}: median {median:.2f} ms, 99 % within {p99:.2f} ms, max {longest:.2f} ms.")
    counts = {name: metrics.get(f"link_{name}") for name in ("retries", "bad_lines", "dropped_frames")}
    sentences += [f"{name.replace('_', ' ').capitalize()}: {count:,}." for name, count in counts.items() if count]
    return " ".join(sentences)
