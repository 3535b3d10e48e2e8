"""The shipped scenario files. Run them with `pytest --pyargs arraycal_hil.scenarios`."""
