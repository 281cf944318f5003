"""Strapdown navigation and its filters, in the frames that `estimators` states.

`inputs`, `layout`, `model`, `checks`, `receiver`, `records`, `solution` and `levelling` are plain numpy. The other
modules load numba. `navigator` runs a filter, whose steps are all in `loop`; `smoother` goes over its result again.
"""
