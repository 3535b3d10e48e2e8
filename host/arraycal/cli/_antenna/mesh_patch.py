"""`arraycal antenna mesh-patch`: a circular patch over a ground with round holes."""

from dataclasses import asdict
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated

import typer

from arraycal.cli._antenna._output import OutOption, finish, spread
from arraycal.cli._output import JsonFlag, example, number, say, show_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from arraycal.antenna import MeshPatch

_EXAMPLE = (
    "arraycal antenna mesh-patch --radius-mm 35 --height-mm 1 --permittivity 1.07 \\",
    "    --hole-radius-mm 0.59 --pitch-mm 1.596",
)


class Lattice(StrEnum):
    TRIANGULAR = "triangular"
    SQUARE = "square"


def register(app: typer.Typer) -> None:
    app.command("mesh-patch", epilog=example(*_EXAMPLE))(mesh_patch)


def mesh_patch(
    radius_mm: Annotated[float, typer.Option(help="The patch's radius.")],
    height_mm: Annotated[float, typer.Option(help="The substrate's thickness.")],
    permittivity: Annotated[float, typer.Option(help="The substrate's relative permittivity.")],
    hole_radius_mm: Annotated[float, typer.Option(help="The radius of each hole.")],
    pitch_mm: Annotated[float, typer.Option(help="From one hole's centre to the next.")],
    lattice: Annotated[Lattice, typer.Option(help="How the holes lie.")] = Lattice.TRIANGULAR,
    feed_mm: Annotated[
        float | None, typer.Option(help="The feed's distance from the centre. Default: for 50 ohm.")
    ] = None,
    loss_tangent: Annotated[float, typer.Option(help="The substrate's loss tangent.")] = 0.001,
    as_json: JsonFlag = False,
    out: OutOption = None,
) -> None:
    """A circular patch over a meshed ground.

    Gives its resonance, input impedance and patterns.
    """
    from arraycal import antenna
    from arraycal._files.write import csv_text, write_atomic

    patch = antenna.mesh_patch(
        radius_mm=radius_mm,
        height_mm=height_mm,
        permittivity=permittivity,
        hole_radius_mm=hole_radius_mm,
        pitch_mm=pitch_mm,
        lattice=lattice.value,
        feed_mm=feed_mm,
        loss_tangent=loss_tangent,
    )
    document = asdict(patch)
    del document["impedance_ohm"], document["warnings"]
    document["resistance_ohm"] = patch.impedance_ohm.real
    document["reactance_ohm"] = patch.impedance_ohm.imag

    def pick(*keys: str) -> dict[str, list[object]]:
        return {key: list(document[key]) for key in keys}

    if out is not None:
        patterns = pick("theta_deg", "e_plane_db", "h_plane_db")
        for name, table in (("pattern", patterns), ("sweep", document["sweep"])):
            rows = zip(*table.values(), strict=True)
            write_atomic(out / f"mesh-patch-{name}.csv", csv_text(list(table), rows))
        say(f"Wrote mesh-patch-pattern.csv and mesh-patch-sweep.csv to {out}")
    finish(
        "mesh-patch",
        document,
        show=lambda: _show(patch),
        columns=pick("frequency_hz", "resistance_ohm", "reactance_ohm"),
        draw=lambda: _draw(patch),
        warnings=patch.warnings,
        flagged=not patch.converged,
        as_json=as_json,
        out=out,
    )


def _show(patch: "MeshPatch") -> None:
    ghz = {model: number(hz / 1e9, 4) for model, hz in patch.resonance_hz.items()}
    rows = [
        ("Effective radius", number(patch.effective_radius_mm), "mm"),
        ("Holes under the patch", f"{patch.holes:,}", ""),
        ("Conducting fraction", number(patch.conducting_fraction, 3), ""),
        ("Resonance, solid ground", ghz["solid"], "GHz"),
        ("Resonance, mesh, closed form", ghz["closed_form"], "GHz"),
        ("Resonance, mesh, Floquet", ghz["floquet"], "GHz"),
        ("Equivalent permittivity", number(patch.equivalent_permittivity, 3), ""),
        ("Front-to-back ratio", number(patch.front_to_back_db, 1), "dB"),
        ("Directivity", number(patch.directivity_dbi), "dBi"),
        ("Radiation efficiency", number(100 * patch.efficiency, 1), "%"),
        ("Q", number(patch.quality_factor["total"], 1), ""),
        ("Feed from the centre", number(patch.feed_mm), "mm"),
        ("Resistance at resonance", number(patch.impedance_ohm.real.max(), 1), "ohm"),
    ]
    show_table("Patch over a meshed ground", ("Quantity", "Value", "Unit"), rows, left=(0, 2))
    sweep = list(zip(*patch.sweep.values(), strict=True))
    show_table(
        "Other holes at this pitch",
        ("Conducting", "Radius, mm", "Closed form, GHz", "Floquet, GHz", "Front/back, dB"),
        [
            (number(part), number(mm, 3), number(a / 1e9, 4), number(b / 1e9, 4), number(db, 1))
            for part, mm, a, b, db in (sweep[row] for row in spread(len(sweep), 7))
        ],
    )


def _draw(patch: "MeshPatch") -> "Figure":
    from arraycal._plots import new_figure

    figure, (impedance, pattern, resonance, ratio) = new_figure(2, 2, size_in=(10, 7))
    impedance.plot(patch.frequency_hz / 1e9, patch.impedance_ohm.real, label="Resistance")
    impedance.plot(patch.frequency_hz / 1e9, patch.impedance_ohm.imag, label="Reactance")
    impedance.set(xlabel="Frequency (GHz)", ylabel="Input impedance (Ω)")
    pattern.plot(patch.theta_deg, patch.e_plane_db, label="E-plane")
    pattern.plot(patch.theta_deg, patch.h_plane_db, label="H-plane")
    pattern.set(xlabel="Angle from broadside (°)", ylabel="Pattern (dB)")
    pattern.set(xticks=range(-180, 181, 45), ylim=(max(-patch.front_to_back_db - 25, -120), 2))

    fraction, here = patch.sweep["conducting_fraction"], patch.conducting_fraction
    resonance.plot(fraction, patch.sweep["floquet_hz"] / 1e9, label="Floquet")
    resonance.plot(fraction, patch.sweep["closed_form_hz"] / 1e9, "--", label="Closed form")
    resonance.axhline(patch.resonance_hz["solid"] / 1e9, color="grey", ls=":", label="Solid")
    resonance.plot(here, patch.resonance_hz["floquet"] / 1e9, "ko", label="This mesh")
    resonance.set(xlabel="Conducting fraction", ylabel="Resonance (GHz)")
    ratio.plot(fraction, patch.sweep["front_to_back_db"])
    ratio.plot(here, patch.front_to_back_db, "ko", label="This mesh")
    ratio.set(xlabel="Conducting fraction", ylabel="Front-to-back ratio (dB)")
    for plot in (impedance, pattern, resonance, ratio):
        plot.legend(frameon=False)
    return figure
