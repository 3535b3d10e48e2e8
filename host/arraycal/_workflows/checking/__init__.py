"""The steps of `check`: its `baseline`, its readings, its `findings`, and correcting `drift`."""
