"""`arraycal demo --in-service`: an array is calibrated, warms up, and is tracked in service."""

from pathlib import Path

import numpy as np

from arraycal._beams.pattern import measure_pattern
from arraycal._report.charts import cuts_chart
from arraycal._report.style import save_png
from arraycal._sources.link import connect
from arraycal._values.geometry import direction, grid_positions
from arraycal._values.plans import make_plan
from arraycal._values.readings import Readings
from arraycal._values.result import Result
from arraycal._workflows.beams import correct
from arraycal._workflows.calibrate import calibrate
from arraycal._workflows.solve import solve
from arraycal._workflows.track import track
from arraycal.cli._output import say
from arraycal.cli._progress import progress_bars
from arraycal_hil import ArraySettings, DetectorSettings, simulate

_SIDE, _AIM_DEG, _WARMING_K, _LIMIT_DB = 8, (20.0, 0.0), 60, 0.3
_ARRAY = ArraySettings(
    elements=_SIDE**2,
    columns=_SIDE,
    bits=6,
    max_trim=47,
    state_errors="per_bit",
    state_error_db=0.1,
    state_error_deg=1,
    element_snr_db=35,
    pickup_wavelengths=(2.75, 0, 2),
    detector=DetectorSettings(law="log", jitter_db=0.03),
)


def demo_in_service(out: Path, runtime: str) -> Result:
    """The tracked result, saved in `out` with the factory's calibrations and the patterns."""
    positions, chamber, pickup = grid_positions(_SIDE, _SIDE, 0.5), out / "chamber", out / "pickup"
    with simulate(_ARRAY, seed=1, runtime=runtime) as simulation, progress_bars() as progress:
        world, beams = simulation.world, {}

        def look(name: str) -> None:
            every, far = np.arange(_ARRAY.elements), world.seen(theta_deg=_AIM_DEG[0])
            fields = far.tables[every, world.states] * world.trim_gains[every, world.trims]
            pattern = measure_pattern(fields, positions, direction(0, 0))
            assert pattern
            beams[name] = fields, pattern
            say(f"  {name}: the true beam's highest sidelobe is at {pattern.sidelobe_db:.1f} dB.")

        say(f"1. The factory calibrates {_ARRAY.elements} elements in a chamber, and at a pickup.")
        plan = make_plan("coded", _ARRAY.elements, _ARRAY.bits, max_trim=_ARRAY.max_trim)
        power_dbm = world.seen().power_dbm(plan.rows(), plan.trim_rows())
        readings = Readings.from_rows(plan.rows(), power_dbm, bits=6, trims=plan.trim_rows())
        far_field = solve(readings, out=chamber, positions=positions)
        calibrate(
            simulation.url, method="states", readings_per_element=32, out=pickup, progress=progress
        )
        say(f"2. It carries traffic on a Taylor 25 dB beam, steered by {_AIM_DEG[0]:g} degrees.")
        beam = correct(far_field, positions=positions, steer_deg=_AIM_DEG, taper="taylor:25")
        with connect(simulation.url) as device:
            device.write_states(*zip(*((e.state, e.trim) for e in beam.elements), strict=True))
        look("At the factory")
        say(f"3. It warms by {_WARMING_K} K, and its chips drift apart.")
        world.warm(_WARMING_K)
        look("Warm")
        say(f"4. `track --apply` measures at the pickup, within a dip of {_LIMIT_DB} dB.")
        result = track(
            simulation.url,
            baseline=pickup,
            far_field=chamber,
            in_service_db=_LIMIT_DB,
            apply=True,
            out=out,
            positions=positions,
            progress=progress,
        )
        look("Tracked")
    peak = beams["At the factory"][1].peak
    in_order = {name: beams[name] for name in ("Warm", "Tracked", "At the factory")}
    save_png(cuts_chart(in_order, positions, peak), out / "patterns.png")
    say(f"The three patterns, about the beam's direction, are in {out / 'patterns.png'}.")
    return result
