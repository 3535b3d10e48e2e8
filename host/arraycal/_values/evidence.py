"""What a result keeps in memory beside its figures. Its file has only the conclusions."""

from dataclasses import dataclass, field
from pathlib import Path

from arraycal._values.correlation import Correlation
from arraycal._values.fitted import FittedModel
from arraycal._values.run import Run
from arraycal._values.table import Correction
from arraycal._values.types import Bools, Floats


@dataclass(frozen=True, eq=False)
class Residuals:
    """`correlation` is None where nothing was fitted, or the array is too large to give it."""

    residuals_db: Floats
    rejected: Bools
    correlation: Correlation | None


@dataclass(frozen=True, eq=False)
class Evidence:
    """`file` is where the result was read from or saved. Its other files are beside that.

    `corrections` are those for drift that were made from it, if there is no folder to keep them in.
    """

    fit: Residuals | None = None
    model: FittedModel | None = None
    run: Run | None = None
    file: Path | None = None
    corrections: list[Correction] = field(default_factory=list)

    @property
    def folder(self) -> Path | None:
        return self.file.parent if self.file and self.file.is_file() else None
