"""`afb stress` and `afb protocol`, which test systems on short clips."""

from afb.api.protocol import protocol
from afb.api.stress import stress
from afb.cli.options import CommandLine
from afb.cli.output import exit_status, mention_unused_noise
from afb.protocols.stress import FACTORS, HOW_TO_READ


def run_stress(command: CommandLine) -> int:
    """Vary one thing at a time on the same excerpts, and find where each system breaks."""
    command.declare(stress, fallbacks={"systems": []}, vary="--vary FACTOR[=A,B,C]")
    units = "; ".join(f"{name} ({factor.label.rpartition(', ')[2]})" for name, factor in FACTORS.items())
    command.declared["vary"].help = f"May be repeated. By default all: {units.replace('%', '%%')}."
    options = command.options
    result = command.call(stress, vary=options.vary and _values_by_factor(options.vary), sweep=_as_lists(options.sweep))
    if result.tables:
        print(f"{result.text}\n\n{HOW_TO_READ}\nReport: {result.output_dir / 'report.html'}")
    return exit_status(result.skipped)


def _as_lists(sweep: dict[str, str] | None) -> dict[str, list[str]]:
    return {key: values.split(",") for key, values in (sweep or {}).items()}


def _values_by_factor(texts: list[str]) -> dict[str, list[object]]:
    """Return the values that texts such as `tempo=90,110` list. A name alone stands for its usual values."""
    values: dict[str, list[object]] = {}
    for text in texts:
        name, equals, listed = (part.strip() for part in text.partition("="))
        usual = FACTORS[name].values if name in FACTORS else ()
        values.setdefault(name, []).extend(listed.split(",") if equals else usual)
    return values


def run_protocol(command: CommandLine) -> int:
    """Run a test protocol from the literature on your music, holding some tracks out as unknown."""
    command.declare(
        protocol,
        fallbacks={"systems": []},
        snr_by="--snr-by MEASURE",
        export_dir="--export-excerpts DIR",
        recordings_dir="--recordings DIR",
    )
    mention_unused_noise(command.options.noise_dir)
    result = command.call(protocol, sweep=_as_lists(command.options.sweep))
    if result.tables:
        print(f"{result.text}\n\nThese tables in full, each clip's answer and report.html: {result.output_dir}")
    return exit_status(result.skipped)
