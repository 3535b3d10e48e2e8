"""The measurement model: what each reading should be. docs/model.md has the equations.

A `log` holds the readings. Its rows are one of the `designs`, and its readings come from one of the
`receivers`. Each of the `terms` is one physical effect, and adds its part to a `signal`. `model`
puts those together, and `noise` says what is left to chance.
"""
