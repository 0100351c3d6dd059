"""Cuts and formulas in ROOT's or Python's syntax, evaluated without running any of the text.

``syntax`` parses a text, ``compiler`` turns it into ``steps`` that apply ``operators`` and
``functions``, and ``loops`` runs those over the events and their lists, with
``values`` for rows that lack an element and ``reductions`` for ``Sum$`` and its kin.
``root_faults`` knows where ROOT breaks its own rules.
"""
