"""Regenerates docs/results.md and its plots."""

import argparse
import sys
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
# These sum up the sections' verdicts, and are not computed: read them again after a new run.
MAIN_CLAIMS = (
    (
        "[Lee, Le and Jean](#reduced-frame-rate-lee-le-and-jean)",
        "A model adapted to the frame rate needs fewer frames, and connecting the words first "
        "is the better way",
        "**Half held.** Adapting works, at about half the CPU of repeating frames. The order "
        "makes no clear difference",
    ),
    (
        "[Fujimura, Masuko and Tachimori](#word-durations-fujimura-masuko-and-tachimori)",
        "Word durations, normalised by speech rate, give up to 17% fewer wrong strings",
        "**Not shown.** No clear difference for any model",
    ),
    (
        "[Stadermann and Rigoll](#hybrid-and-discrete-systems-stadermann-and-rigoll)",
        "Tied posteriors make 17% fewer errors than a continuous model in known noise",
        "**Held**, and in unknown noise too",
    ),
    (
        "[Levy, Linares and Bonastre](#compact-phone-models-levy-linares-and-bonastre)",
        "One shared mixture makes 30 to 50% fewer errors than an ordinary HMM of its size",
        "**Did not hold.** A smaller gain in one case of four",
    ),
    (
        "[Abdulla and Kasabov](#parallel-streams-abdulla-and-kasabov)",
        "Three streams of fewer features beat one stream",
        "**Not shown.** No clear difference",
    ),
)


def processor() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines()
    return next((line.partition(": ")[2] for line in lines if "model name" in line), "this machine")


def opening(lab: Lab, page: Page) -> None:
    page.text("# Results")
    page.table(("Paper", "Its main claim", "Here"), *MAIN_CLAIMS)
    page.text(
        "`python -m benchmarks.accuracy.results ../shared/corpus` writes this page; it needs the "
        "`[bench]` extra, sox and pocketsphinx-testdata. `--only SECTION` redoes one section. "
        "[The methods](methods.md) are described elsewhere.",
        "Figures are digit error in percent, at D=2 and with rejection off unless stated, with 95% "
        "bootstrap intervals over speakers. *Natural* is dev-strings and dev-phones, *clean* adds "
        "dev-joined, and *noisy* is dev-noisy ([the sets](model-card.md#test-sets)). These sets "
        "also tuned the models, so expect somewhat more errors elsewhere. They are not the papers' "
        "data: the speakers and microphones vary more, and most training speech is single words.",
        "In the hybrid, whole-word and parallel-stream tables, the scale and penalties are tuned "
        "for each cell, so that each method is seen at its best.",
        "Changes in the tables of claims have paired 95% intervals over utterances, and the "
        "verdicts are computed from them. Models whose names are not in code type are trained for "
        "this page, unless stated on one hour of the same augmented speech (the tied-posterior "
        "network on 4.7). CPU is "
        f"from payload to result, without gRPC, on one core of: {processor()}.",
    )


def write_report(lab: Lab, path: Path) -> None:
    page = Page(path)
    for section in (opening, *SECTIONS, choosing):
        print(section.__name__, file=sys.stderr, flush=True)
        section(lab, page)
    page.write()


def choosing(lab: Lab, page: Page) -> None:
    page.text("## Choosing a model and a D")
    page.table(
        ("You want", "Take"),
        ("Numbers as people say them, or a speaker profile", "`numbers` at D=2, the defaults"),
        ("Half the bits, at about the same server CPU", "`numbers` at D=4"),
        ("Bare digits in loud noise", "`tdnn`"),
        ("Your own words, trained in minutes", "`digitwire train gmm`"),
        ("To study a paper's method", "The other models"),
    )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("corpus", type=Path)
    parser.add_argument("--work", type=Path, default=Path("build/report"), help="models and cache")
    sections = {section.__name__: section for section in (opening, *SECTIONS, choosing)}
    parser.add_argument("--only", choices=sections, help="redo this section, and keep the others")
    arguments = parser.parse_args()
    lab, path = Lab(arguments.corpus, arguments.work), Path("docs/results.md")
    with threadpool_limits(1):
        if arguments.only:
            page = Page(path)
            sections[arguments.only](lab, page)
            page.write_sections()
        else:
            write_report(lab, path)
