"""`afb stress` and `afb protocol`, which test systems on short clips."""

from afb.api.protocol import PROTOCOLS, SNR_MEASURES, protocol
from afb.api.stress import stress
from afb.cli.options import Options, Parser
from afb.cli.output import exit_status, mention_unused_noise
from afb.protocols.stress import FACTORS, HOW_TO_READ, NOISES

_SWEEP = "--sweep KEY=A,B,C"


def add_stress_arguments(parser: Parser) -> None:
    choices = {"noise": NOISES, "difficulty": ["phone"]}
    parser.declare(stress, fallbacks={"systems": []}, choices=choices, vary="--vary FACTOR[=A,B,C]", sweep=_SWEEP)
    units = "; ".join(f"{name} ({factor.label.rpartition(', ')[2]})" for name, factor in FACTORS.items())
    parser.declared["vary"].help = f"May be repeated. By default all: {units.replace('%', '%%')}."
    parser.add_scheduler()


def run_stress(parser: Parser, options: Options) -> int:
    """Vary one thing at a time on the same excerpts, and find where each system breaks."""
    if "vary" in options:
        options["vary"] = _values_by_factor(options["vary"])
    result = stress(**_with_swept_lists(options))
    if result.tables:
        print(f"{result.text}\n\n{HOW_TO_READ}\nReport: {result.output_dir / 'report.html'}")
    return exit_status(result.skipped)


def _with_swept_lists(options: Options) -> Options:
    return options | {"sweep": {key: values.split(",") for key, values in options.get("sweep", {}).items()}}


def _values_by_factor(texts: list[str]) -> dict[str, list[object]]:
    """Return the values that texts such as `tempo=90,110` list. A name alone stands for its usual values."""
    values: dict[str, list[object]] = {}
    for text in texts:
        name, equals, listed = (part.strip() for part in text.partition("="))
        usual = FACTORS[name].values if name in FACTORS else ()
        values.setdefault(name, []).extend(listed.split(",") if equals else usual)
    return values


def add_protocol_arguments(parser: Parser) -> None:
    parser.declare(
        protocol,
        fallbacks={"systems": []},
        choices={"name": PROTOCOLS, "snr_by": SNR_MEASURES, "difficulty": ["phone"]},
        name="NAME",
        sweep=_SWEEP,
        similar_file="--similar F",
        export_dir="--export-excerpts DIR",
        recordings_dir="--recordings DIR",
    )
    parser.add_scheduler()


def run_protocol(parser: Parser, options: Options) -> int:
    """Run a test protocol from the literature on your music, holding some tracks out as unknown."""
    mention_unused_noise(options.get("noise_dir"))
    result = protocol(**_with_swept_lists(options))
    if result.tables:
        print(f"{result.text}\n\nThese tables in full, each clip's answer and report.html: {result.output_dir}")
    return exit_status(result.skipped)
