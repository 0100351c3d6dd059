"""Tables that are not ROOT's.

``files`` decompresses and decodes, ``layout`` finds the delimiter and the header, and ``cells``
reads a number as people write it. ``delimited`` and ``parquet`` give events; ``sheets`` gives
the columns of a spectrum, which ``spectrum`` and ``bins`` turn into a histogram.
"""
