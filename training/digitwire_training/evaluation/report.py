"""What `digitwire evaluate` prints: rows of figures, as a table or as JSON."""

from collections.abc import Iterator
from itertools import compress
from typing import Any

from digitwire_training.evaluation.decoding import Decoded
from digitwire_training.evaluation.scoring import Outcomes, count_outcomes
from digitwire_training.evaluation.thresholds import Advice, Trade, advise

Row = dict[str, Any]
_HEADINGS = (
    "D", "method", "SNR", "digits", "digit%", "95% range", "string%", "sub", "del", "ins",
    "CPU ms/s", *Outcomes._fields, "at",
)  # fmt: skip
_LINE = (
    "{:>1}  {:18} {:>4} {:>6} {:>6} {:>11} {:>7} {:>4} {:>4} {:>4} {:>8} {:>6} {:>6} {:>7} {:>5}"
)
_TRADE_LINE = "{:>16} {:>14} {:>14} {:>14}  {}"
_LISTED_THRESHOLDS = (0.0, 0.3, 0.5, 0.8, 0.9, 0.95, 0.99)


def rows_of(decoded: Decoded, step: int, threshold: float) -> Iterator[Row]:
    """One row for each SNR in the set, then one for the whole set if it has several."""
    test_set, all_errors = decoded.test_set, decoded.errors()
    snrs = [recording.snr for recording in test_set.recordings]
    groups = {snr: [other == snr for other in snrs] for snr in dict.fromkeys(snrs)}
    if len(groups) > 1:
        groups[None] = [True] * len(snrs)
    for snr, chosen in groups.items():
        errors = all_errors.select(chosen)
        substitutions, deletions, insertions = errors.by_kind
        answers, results = compress(decoded.answers, chosen), compress(decoded.results, chosen)
        cpu = round(1000 * decoded.cpu_seconds / test_set.seconds, 3) if all(chosen) else None
        interval = [round(bound, 2) for bound in errors.interval()] if errors.words else None
        yield {
            "set": test_set.name,
            "model": decoded.model.name,
            "D": step,
            "method": decoded.options.method,
            "snr": snr,
            "utterances": sum(chosen),
            "digits": errors.words,
            "digit_error": round(errors.digit_error, 2) if errors.words else None,
            "digit_error_interval": interval,
            "string_error": round(errors.string_error, 2),
            "substitutions": substitutions,
            "deletions": deletions,
            "insertions": insertions,
            "cpu_ms_per_second": cpu,
            **count_outcomes(list(answers), list(results), threshold)._asdict(),
            "min_confidence": threshold,
        }


def heading(name_width: int) -> str:
    return f"{'set':{name_width}}" + _LINE.format(*_HEADINGS)


def line_of(row: Row, name_width: int) -> str:
    snr, cpu = row["snr"], row["cpu_ms_per_second"]
    return f"{row['set']:{name_width}}" + _LINE.format(
        row["D"],
        row["method"],
        "" if snr is None else f"{snr:g}",
        row["digits"],
        f"{row['digit_error']:.2f}" if row["digits"] else "",
        "{:.1f}-{:.1f}".format(*row["digit_error_interval"]) if row["digits"] else "",
        f"{row['string_error']:.1f}",
        row["substitutions"],
        row["deletions"],
        row["insertions"],
        "" if cpu is None else f"{cpu:.2f}",
        *(row[name] for name in Outcomes._fields),
        f"{row['min_confidence']:g}",
    )


def trade_fields(trade: Trade, max_wrong: float) -> Row:
    """What --max-wrong adds to the JSON row of a whole set."""
    return {
        "advice": advise(trade, max_wrong)._asdict(),
        "thresholds": [{"min_confidence": t, **n._asdict()} for t, n in trade.outcomes.items()],
    }


def trade_lines(trade: Trade, max_wrong: float) -> Iterator[str]:
    advice, size = advise(trade, max_wrong), trade.size
    yield f"\n{trade.label}: {size:,} recording{'s' * (size != 1)}"
    yield _TRADE_LINE.format("--min-confidence", *Outcomes._fields, "").rstrip()
    for threshold, counts in trade.outcomes.items():
        is_advised = threshold == advice.min_confidence
        if is_advised or threshold in (*_LISTED_THRESHOLDS, trade.default):
            cells = (f"{count:,} ({counts.percent(count):4.1f}%)" for count in counts)
            yield _TRADE_LINE.format(f"{threshold:g}", *cells, "<-" * is_advised).rstrip()
    yield _in_words(advice, max_wrong)


def _in_words(advice: Advice, max_wrong: float) -> str:
    if advice.min_confidence is None:
        return (
            f"No threshold keeps wrong results under {max_wrong:g}% and gives any right ones. "
            "--errors lists them: check those transcripts, and try a tighter --grammar."
        )
    flag = f"--min-confidence {advice.min_confidence:g}"
    if advice.is_shown:
        return f"Use {flag}: with 95% confidence, wrong results stay under {max_wrong:g}%."
    return (
        f"The best guess is {flag}, but the recordings are too few to show a rate under "
        f"{max_wrong:g}%. About {advice.recordings_needed:,} like them would."
    )
