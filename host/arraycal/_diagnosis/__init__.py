"""From fields to a status for each element, alone or against earlier results."""
