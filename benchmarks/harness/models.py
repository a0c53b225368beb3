"""Which models the server's benchmarks measure."""

from digitwire_server.model import DEFAULT_MODEL

FAST_MODEL = f"{DEFAULT_MODEL}-fast"


def add_model_option(parser):
    parser.add_argument(
        "--model",
        action="append",
        help=f"a name or a path; repeatable. Default: {DEFAULT_MODEL} and {FAST_MODEL}",
    )


def chosen_models(arguments):
    return arguments.model or [DEFAULT_MODEL, FAST_MODEL]
