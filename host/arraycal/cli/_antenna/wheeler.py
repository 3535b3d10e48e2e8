"""`arraycal antenna wheeler`."""

from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from arraycal._values.words import number
from arraycal.cli._antenna import _options as options
from arraycal.cli._antenna._output import OutOption, finish, flag_cells, frequency_cells, spread
from arraycal.cli._output import JsonFlag, example, show, show_table

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from arraycal.antenna import UncertaintyBudget, Wheeler


def register(app: typer.Typer) -> None:
    epilog = example(
        "arraycal antenna wheeler --example --budget-hz 1.7e9",
        "arraycal antenna wheeler free.s1p capped.s1p --cap-mm 150 75 150 --out wheeler",
    )
    app.command("wheeler", epilog=epilog)(command)


def command(
    free: Annotated[
        Path | None, typer.Argument(metavar="FREE.s1p", help="The antenna in free space.")
    ] = None,
    capped: Annotated[
        list[Path] | None,
        typer.Argument(metavar="CAPPED.s1p...", help="Under the cap; more files are repeats."),
    ] = None,
    free_repeat: Annotated[
        list[Path] | None, typer.Option(metavar="FILE", help="A repeat in free space; repeatable.")
    ] = None,
    cap_mm: Annotated[
        tuple[float, float, float] | None,
        typer.Option(metavar="W H D", help="The inside of a box-shaped cap, to flag resonances."),
    ] = None,
    delay_ps: Annotated[
        float | None,
        typer.Option(metavar="T", help="The feed line's delay, one way.  [default: fitted]"),
    ] = None,
    loss_db: Annotated[
        float | None,
        typer.Option(metavar="L", help="The feed line's loss, one way.  [default: fitted]"),
    ] = None,
    budget_hz: Annotated[
        float | None, typer.Option(metavar="F", help="Add uncertainty budgets at this frequency.")
    ] = None,
    tolerance: options.MagnitudeOption = None,
    tolerance_deg: options.PhaseOption = None,
    tolerance_table: options.TableOption = None,
    rectangular: options.RectangularFlag = False,
    draws: options.DrawsOption = 1000,
    seed: options.SeedOption = 0,
    use_example: options.ExampleFlag = False,
    as_json: JsonFlag = False,
    out: OutOption = None,
) -> None:
    """Radiation efficiency with a Wheeler cap."""
    from arraycal.antenna import read_touchstone, wheeler
    from arraycal.antenna._examples import wheeler_files

    if use_example:
        folder = options.write_example("wheeler", wheeler_files(), free)
        free, capped = folder / "free.s1p", [folder / "capped.s1p"]
    frees = [options.needed(free, "FREE.s1p"), *(free_repeat or [])]
    cappeds = options.needed(capped or None, "CAPPED.s1p")
    analyser, noticed = options.analyser_from(
        tolerance, tolerance_deg, tolerance_table, rectangular
    )
    result = wheeler(
        [read_touchstone(path) for path in frees],
        [read_touchstone(path) for path in cappeds],
        analyser=analyser,
        cap_mm=cap_mm,
        draws=draws,
        seed=seed,
        delay_ps=delay_ps,
        loss_db=loss_db,
    )
    budgets = {}
    if budget_hz is not None:
        budgets = {name: result.budget(name, budget_hz) for name in result.efficiency}
    flags = flag_cells(result.flags)
    advice = {"advised": result.advised, "best": result.best, "best_sigma": result.best_sigma}
    by_formula = {
        "efficiency": result.efficiency,
        "sigma": result.sigma,
        "sigma_monte_carlo": result.sigma_monte_carlo,
    }
    finish(
        "wheeler",
        {
            "frequency_hz": result.frequency_hz,
            **by_formula,
            **advice,
            "flags": [cell.split() for cell in flags],
            "delay_ps": result.delay_ps,
            "loss_db": result.loss_db,
            "budget": {name: asdict(budget) for name, budget in budgets.items()} or None,
            "analyser": asdict(analyser),
        },
        show=lambda: _show(result, flags, budgets, options.analyser_text(analyser)),
        columns={
            "frequency_hz": result.frequency_hz,
            **advice,
            **{
                f"{key}_{name}": by_formula[key][name]
                for key in by_formula
                for name in result.sigma
            },
            "flags": flags,
        },
        draw=lambda: _draw(result),
        warnings=[*noticed, *result.warnings],
        flagged=any(flags),
        as_json=as_json,
        out=out,
    )


def _draw(result: "Wheeler") -> "Figure":
    from arraycal.antenna._figures import wheeler_figure

    return wheeler_figure(result)


def _show(
    result: "Wheeler", flags: list[str], budgets: dict[str, "UncertaintyBudget"], note: str
) -> None:
    unit, frequencies = frequency_cells(result.frequency_hz)
    rows = (
        [
            frequencies[at],
            *(number(values[at], 3) for values in result.efficiency.values()),
            result.advised[at],
            number(result.best_sigma[at], 3),
            flags[at],
        ]
        for at in spread(len(frequencies))
    )
    header = [unit, *result.efficiency, "advised", "σ", "flags"]
    show_table("Radiation efficiency", header, rows, left=(5, 7))
    if result.delay_ps:
        show(f"Removed a feed with a delay of about {result.delay_ps:,.0f} ps each way.")
    for name, budget in budgets.items():
        _show_budget(name, budget)
    show(note)


def _show_budget(name: str, budget: "UncertaintyBudget") -> None:
    from arraycal._values.words import frequency_text

    rows = [
        [
            row.source,
            number(row.tolerance_percent),
            row.distribution,
            f"{row.divisor:.3g}",
            number(row.sensitivity, 4),
            number(row.contribution_percent, 3),
        ]
        for row in budget.rows
    ]
    rows.append(["combined", "", "", "", "", number(budget.combined_percent, 3)])
    rows.append(["expanded, k = 2", "", "", "", "", number(budget.expanded_percent, 3)])
    show_table(
        f"Budget of the {name} formula at {frequency_text(budget.frequency_hz)}, "
        f"efficiency {number(budget.efficiency, 3)}",
        ["source", "tolerance %", "distribution", "divisor", "sensitivity", "contribution %"],
        rows,
        left=(0, 2),
    )
