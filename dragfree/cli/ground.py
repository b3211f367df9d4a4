"""The commands that process a run's telemetry as the ground would."""

import inspect
from pathlib import Path
from pkgutil import resolve_name
from typing import Annotated

import typer

from dragfree.cli.app import app, examples, parse_changes, say, say_tables, wants_progress
from dragfree.cli.options import Folder, Quiet, Scheduler, Workers
from dragfree.errors import InputError
from dragfree.products import PRODUCTS, Product

Assume = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=VALUE", help="What the ground assumes of a setting, in place of the run's own."
    ),
]
Calibration = Annotated[
    list[str] | None,
    typer.Option(
        metavar="KEY=SHARE",
        help="The relative error of that value. An assumed key has 0.03 in spacecraft, and 0.1 elsewhere.",
    ),
]
Threshold = Annotated[
    float | None, typer.Option(metavar="SNR", help="The least significance to report; 7.5 by default.")
]
Coefficients = Annotated[
    Path | None, typer.Option(metavar="FROM", help="Fit nothing: apply those of this run, or of this ttl.nc.")
]
Protect = Annotated[
    list[str] | None,
    typer.Option(metavar="START:STOP", help="Subtract no glitch between these times, in s; can be repeated."),
]
MaxError = Annotated[
    float | None,
    typer.Option(metavar="M/RAD", help="The largest error that counts as constrained; 3e-5 by default."),
]


def _assignments(option: str, texts: list[str] | None, example: str) -> dict[str, object]:
    """Parse the assignments of an option as those of --set, with errors in its own words."""
    try:
        return parse_changes(texts)
    except InputError as error:
        raise InputError(str(error).replace("--set", option, 1).replace("duration=2e4", example)) from None


def _span(text: str) -> tuple[float, float]:
    try:
        start, stop = map(float, text.split(":"))
    except ValueError:
        raise InputError(f"--protect: must be two times in s, such as 3000:3600, not {text!r:.40}") from None
    return start, stop


def _add_command(product: Product) -> None:
    """Register the command of a product, with the options that all have and those that its row names."""

    def command(
        folder: Folder,
        threshold: Threshold = None,
        protect: Protect = None,
        coefficients: Coefficients = None,
        max_error: MaxError = None,
        assume: Assume = None,
        calibration: Calibration = None,
        workers: Workers = None,
        scheduler: Scheduler = None,
        quiet: Quiet = False,
    ) -> None:
        from dragfree.ground.downlink import parts_made, product_tables

        spans = [*map(_span, protect)] if protect else None
        options = {
            "threshold": threshold,
            "protect": spans,
            "coefficients": coefficients,
            "max_error": max_error,
        }
        resolve_name(product.compute)(
            folder,
            **{name: value for name, value in options.items() if value is not None},
            assume=_assignments("--assume", assume, "spacecraft.mass=1545"),
            calibration=_assignments("--calibration", calibration, "spacecraft.mass=0.03"),
            workers=workers,
            scheduler=scheduler,
            progress=wants_progress(),
        )
        made = [product, *parts_made(product, folder)]
        say_tables([table for each in reversed(made) for table in product_tables(each, folder)])
        *most, last = *(f"{name}.nc" for each in made for name in each.datasets), *product.files
        say(f"Wrote {folder / (', '.join(most) + ' and ' + last if most else last)}")

    # Typer reads the options from the signature, so those of the other products are taken out of it.
    foreign = {name for other in PRODUCTS.values() for name in other.options} - set(product.options)
    own = [each for name, each in inspect.signature(command).parameters.items() if name not in foreign]
    command.__signature__ = inspect.Signature(own)  # type: ignore[attr-defined]
    command.__annotations__ = {each.name: each.annotation for each in own}
    epilog = examples(*(f"{product.command} {arguments}" for arguments in product.examples))
    app.command(product.command, help=product.help, epilog=epilog)(command)


for _product in PRODUCTS.values():
    _add_command(_product)
