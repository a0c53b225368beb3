"""Which models the server's benchmarks measure."""

from digitwire_server.model import DEFAULT_MODEL


def add_model_option(parser):
    parser.add_argument(
        "--model",
        action="append",
        help="a name or a path; repeatable. Default: the default model, tdnn and gmm",
    )


def chosen_models(arguments):
    return arguments.model or list(dict.fromkeys((DEFAULT_MODEL, "tdnn", "gmm")))
