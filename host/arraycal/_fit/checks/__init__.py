"""What the fit could have missed. Each check is made in one place, at one false-alarm rate."""
