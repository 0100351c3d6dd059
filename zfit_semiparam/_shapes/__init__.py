"""The kinds of shape that a component can have; `shape.py` says what each must answer."""
