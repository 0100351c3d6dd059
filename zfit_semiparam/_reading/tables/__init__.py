"""Tables that are not ROOT's.

``files`` decompresses and decodes, ``layout`` finds the delimiter and the header, and ``cells``
reads a number as people write it. ``delimited`` and ``parquet`` give events.

A spectrum's columns get their roles in ``hepdata``, from the format's structure, or in ``plain``,
by guessing. Both give ``variables``, of which ``spectrum`` makes a histogram with the help of
``errors``, ``bins`` and ``edges``.
"""
