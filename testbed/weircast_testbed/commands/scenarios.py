"""`weircast scenarios`"""

import json

import click

from weircast.errors import InputError, unknown


@click.command()
@click.argument("name", required=False)
@click.option("--schema", is_flag=True, help="Print the JSON Schema of scenario files.")
@click.option(
    "--generate",
    "seed",
    type=click.IntRange(0, 2**63 - 1),
    metavar="SEED",
    help="Print the random network that this seed gives.",
)
def scenarios(name: str | None, schema: bool, seed: int | None) -> None:
    """List the built-in scenarios, or print one to start your own from."""
    from weircast.config.documents import read_document
    from weircast.schemes.registry import scheme_names
    from weircast_testbed.scenario.generator import generate
    from weircast_testbed.scenario.loading import built_in_scenarios
    from weircast_testbed.scenario.schema import scenario_schema

    built_in = built_in_scenarios()
    if schema + (name is not None) + (seed is not None) > 1:
        raise click.UsageError("give only one of a name, --schema and --generate")
    if seed is not None:
        click.echo(generate(seed), nl=False)
    elif schema:
        click.echo(json.dumps(scenario_schema(scheme_names()), indent=1))
    elif name is None:
        width = max(map(len, built_in))
        for each, path in built_in.items():
            click.echo(f"{each:{width}}  {read_document(path).content.get('description', '')}")
    elif name.lower() in built_in:
        click.echo(built_in[name.lower()].read_bytes(), nl=False)
    else:
        raise InputError(unknown("built-in scenario", name, built_in))
