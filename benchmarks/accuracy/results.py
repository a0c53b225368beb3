"""Tests the papers' claims, and writes the tables and plots that docs/papers.md sums up."""

import argparse
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.accuracy.comparisons.acoustic import compact, hybrid, streams
from benchmarks.accuracy.comparisons.compact_phones import compact_phones
from benchmarks.accuracy.comparisons.durations import durations
from benchmarks.accuracy.comparisons.frame_rate import frame_rate
from benchmarks.accuracy.comparisons.lab import Lab
from benchmarks.accuracy.comparisons.overview import overview, own_words
from benchmarks.accuracy.comparisons.page import Page

SECTIONS = (overview, frame_rate, durations, hybrid, compact_phones, compact, streams, own_words)


def main(corpus: Path, work: Path, only: str | None) -> None:
    lab = Lab(corpus, work)
    (work / "images").mkdir(parents=True, exist_ok=True)
    for section in SECTIONS:
        if only in (None, section.__name__):
            page = Page(path := work / f"{section.__name__}.md")
            with threadpool_limits(1):
                section(lab, page)
            page.write()
            print(f"wrote {path}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument(
        "--work", type=Path, default=Path("build/report"), help="for pages, models and the cache"
    )
    parser.add_argument("--only", choices=[section.__name__ for section in SECTIONS])
    main(**vars(parser.parse_args()))
