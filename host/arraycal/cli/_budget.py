"""`arraycal budget`: the link, the error and each method's cost, before any reading."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from arraycal._values.options import (
    ComingOptions,
    LayoutOptions,
    PlanOptions,
)
from arraycal.cli._groups import GROUP, add_command, flag, grid_for
from arraycal.cli._output import FLAGGED, JsonFlag, example, show_json

if TYPE_CHECKING:
    from arraycal._planning.link_budget import LinkSettings


def register(app: typer.Typer) -> None:
    add_command(
        app,
        budget,
        example(
            "arraycal budget --bits 5 --shifter-db 1.81 --shifter-deg 16.1 --group 3",
            "arraycal budget --bits 6 --elements 256 --element-snr-db 5 --reading-s 2",
            "arraycal budget --bits 5 link.toml",
            "arraycal budget --bits 5 link.toml --tle satellite.tle --station 35.68,139.69,40",
        ),
    )


def _link(description: str) -> Any:
    return typer.Option(help=description, rich_help_panel="Link")


def budget(
    bits: Annotated[int, typer.Option(help="The bits of each phase shifter.")],
    link: Annotated[
        Path | None, typer.Argument(metavar="LINK.toml", help="The link; flags replace its keys.")
    ] = None,
    elements: Annotated[int | None, typer.Option(help="Give it to compare the methods.")] = None,
    shifter_db: Annotated[float, typer.Option(help="The states' rms error in level.")] = 0,
    shifter_deg: Annotated[float, typer.Option(help="The states' rms error in phase.")] = 0,
    element_snr_db: Annotated[
        float | None, typer.Option(help="One element's power over the noise, in place of a link.")
    ] = None,
    group: Annotated[
        int | None, typer.Option(help="Elements that move at once in a sweep.")
    ] = None,
    target_deg: Annotated[float | None, flag(PlanOptions, "target_deg")] = None,
    reading_s: Annotated[float, typer.Option(help="The time of one reading.")] = 1,
    write_s: Annotated[float, typer.Option(help="The time to set one shifter.")] = 0,
    in_service_db: Annotated[float | None, flag(PlanOptions, "in_service_db")] = None,
    grid: Annotated[str | None, flag(LayoutOptions, "grid")] = None,
    spacing_wavelengths: Annotated[float | None, flag(LayoutOptions, "spacing_wavelengths")] = None,
    direction: Annotated[
        Literal["receive", "transmit"] | None, _link("What the array does.")
    ] = None,
    element_gain_dbi: Annotated[float | None, _link("Of one element.")] = None,
    transmit_power_w: Annotated[float | None, _link("The station's, or the whole array's.")] = None,
    station_gain_dbi: Annotated[float | None, _link("Of the far end.")] = None,
    frequency_hz: Annotated[float | None, _link("The carrier.")] = None,
    distance_km: Annotated[float | None, _link("In free space.")] = None,
    path_loss_db: Annotated[float | None, _link("In place of those two.")] = None,
    other_loss_db: Annotated[float | None, _link("Air and pointing.")] = None,
    feed_loss_db: Annotated[float | None, _link("Before the amplifier.")] = None,
    antenna_temperature_k: Annotated[float | None, _link("Of the antenna that receives.")] = None,
    lna_noise_figure_db: Annotated[float | None, _link("First amplifier.")] = None,
    lna_gain_db: Annotated[float | None, _link("First amplifier.")] = None,
    post_lna_loss_db: Annotated[float | None, _link("After it.")] = None,
    receiver_noise_figure_db: Annotated[float | None, _link("After that loss.")] = None,
    system_temperature_k: Annotated[float | None, _link("In place of the five above.")] = None,
    bandwidth_hz: Annotated[float | None, _link("Of one sample.")] = None,
    average: Annotated[int | None, _link("Samples in a reading.")] = None,
    coming: ComingOptions = GROUP,
    as_json: JsonFlag = False,
) -> None:
    """Predict the error, check the link and choose a method.

    With --elements or a link, shows each method's readings, time, error and disturbance of the
    beam. Exits with 1 if the signal is too weak for REV, or no method meets the target.

    With --tle and --station, also lists the coming overpasses, and when to start a timed run.
    """
    flags = dict(locals())
    from dataclasses import asdict

    from arraycal._workflows.budget import budget
    from arraycal.cli._show_budget import show_budget

    settings = _link_from(link, flags, has_orbit=coming["tle"] is not None)
    count = settings.elements if settings else elements
    has_grid = (grid, spacing_wavelengths) != (None, None)
    found = budget(
        bits,
        elements=count,
        shifter_db=shifter_db,
        shifter_deg=shifter_deg,
        element_snr_db=element_snr_db,
        link=settings,
        group=group,
        target_deg=target_deg,
        reading_s=reading_s,
        write_s=write_s,
        in_service_db=in_service_db,
        positions=grid_for(grid, spacing_wavelengths, range(count or 0)) if has_grid else None,
        **coming,
    )
    if as_json:
        show_json({"format": "arraycal-budget/1", "passed": found.passed, **asdict(found)})
    else:
        show_budget(found, group or 1)
    if not found.passed:
        raise typer.Exit(FLAGGED)


def _link_from(
    path: Path | None, flags: dict[str, object], *, has_orbit: bool
) -> "LinkSettings | None":
    """The link in the file and in the flags that are named after its keys, if there is one."""
    from arraycal._planning.link_budget import LinkSettings
    from arraycal._tables.settings import load_settings

    given = {key: flags[key] for key in LinkSettings.model_fields if flags[key] is not None}
    if path is None and not given.keys() - {"elements"}:
        return None
    if has_orbit:  # each overpass replaces it, so the user need give none
        given["distance_km"] = 1000.0
    return load_settings(path, LinkSettings, given)
