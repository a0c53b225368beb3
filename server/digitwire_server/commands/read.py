"""`digitwire read`: try the reading rules and a grammar on plain text."""

import json

import click


@click.command()
@click.argument("text", nargs=-1, required=True)
@click.option("--grammar", default="", help="As for `digitwire recognize`.")
@click.option(
    "--commands",
    multiple=True,
    metavar="WORD,...",
    help="Words or short phrases that may be said in place of a number.",
)
@click.option("--json", "as_json", is_flag=True, help="Print the whole result as JSON.")
def read(text: tuple[str, ...], grammar: str, commands: tuple[str, ...], as_json: bool) -> None:
    """Show what TEXT would give if every word were heard right. A comma is a pause."""
    from digitwire_server.reading.typed import outcome_of

    phrases = (" ".join(phrase.split()) for phrase in ",".join(commands).split(","))
    outcome = outcome_of(" ".join(text), grammar, tuple(dict.fromkeys(filter(None, phrases))))
    if as_json:
        click.echo(json.dumps(outcome._asdict()))
    elif outcome.status == "match":
        click.echo(outcome.digits)
    elif outcome.status == "command":
        click.echo(f"command: {outcome.command}")
    else:
        heard = f" ({outcome.heard})" if outcome.heard else ""
        click.echo(f"{outcome.status}: {outcome.reason}{heard}")
