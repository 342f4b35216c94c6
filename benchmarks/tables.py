"""Measure the tables and pictures of the manual, and write them into it.

Each finished measurement is kept in the work folder, so an interrupted run goes on where it stopped. After a change to
the code, name what to measure again with --again.
"""

import argparse
import logging
import re
import shutil
import sys
from pathlib import Path

import generator
import leaderboard
import own_queries
import protocols
import real
import scale
import streams
import triad_picture
from common import ALL_SYSTEMS, SYSTEMS, Lacking, fetch_music

ROOT = Path(__file__).parent.parent
SECTIONS = {
    section.__name__: section
    for module in (leaderboard, generator, real, triad_picture, protocols, own_queries, scale, streams)
    for section in module.SECTIONS
}
MATERIAL = {
    "--pex-set": "a set that Pex's generator made from the same music",
    "--real-sets": "holds the data sets phones/ and outdoors/, which were really recorded",
    "--other-music": "music that is not among the references",
    "--songs": "more references, for the tests with real recordings",
    "--speech-dir": "recordings of speech",
    "--noise-dir": "recordings of noise",
    "--room-dir": "impulse responses of rooms",
    "--microphone-dir": "impulse responses of microphones",
}


def parsed_options():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=f"default: all of {', '.join(SECTIONS)}")
    parser.add_argument("--work", type=Path, default=ROOT / "benchmarks/work", help="keeps sets, indexes and figures")
    parser.add_argument("--again", nargs="+", default=[], metavar="WORD", help="sections or systems to measure again")
    parser.add_argument("--systems", nargs="+", default=ALL_SYSTEMS, help="in tables with a row for each")
    parser.add_argument("--music", type=Path, help="default: fetch 8.6 hours from Debian's packages")
    parser.add_argument("--distractor-hours", type=int, default=642, help="in the large index")
    for flag, meaning in MATERIAL.items():
        parser.add_argument(flag, type=lambda text: Path(text).absolute(), metavar="DIR", help=meaning)
    options = parser.parse_args()
    if unknown := set(options.sections) - set(SECTIONS):
        parser.error(f"no section {', '.join(unknown)}")
    options.work, options.docs = options.work.absolute(), ROOT / "docs"
    options.work.mkdir(parents=True, exist_ok=True)
    options.music = (options.music or fetch_music(options.work / "music")).absolute()
    options.built_in = [system for system in options.systems if system in SYSTEMS]
    return options


def publish(name, table, unmeasured_systems):
    """Replace the table that follows `<!-- name -->` on any page. The rows of systems that were not measured stay."""

    def name_of(row):
        return row.split("|")[1].strip()

    def replaced(found):
        old, new = found[2].splitlines(), table.splitlines()
        kept = [row for row in old[2:] if old[0] == new[0] and name_of(row) in unmeasured_systems and row not in new]
        rows, old_names = new[2:] + kept, [name_of(row) for row in old + new]
        if kept:
            rows.sort(key=lambda row: old_names.index(name_of(row)))
        return found[1] + "".join(f"{row}\n" for row in new[:2] + rows)

    place = re.compile(rf"(<!-- {name} -->\n)((?:\|.*\n)*)")
    pages = [page for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")) if place.search(page.read_text("utf-8"))]
    for page in pages:
        page.write_text(place.sub(replaced, page.read_text("utf-8")), "utf-8")
    print(f"\n{name}, in {', '.join(page.name for page in pages) or 'no page'}:\n\n{table}", flush=True)


def main():
    options = parsed_options()
    logging.getLogger("afb").setLevel(logging.ERROR)
    for folder in options.work.glob("kept/*"):
        if set(options.again) & set(folder.name.split("-")):
            shutil.rmtree(folder)
    for name in options.sections or SECTIONS:
        try:
            for table_name, table in SECTIONS[name](options).items():
                publish(table_name, table, set(ALL_SYSTEMS) - set(options.systems))
        except Lacking as lack:
            print(f"left out {name}, which needs {lack}", file=sys.stderr)


if __name__ == "__main__":
    main()
