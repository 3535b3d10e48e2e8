"""From readings to fields. `estimate.estimate` is the way in."""
