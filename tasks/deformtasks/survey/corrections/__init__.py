"""The corrections that the config asks for.

`distances` corrects each raw distance for the atmosphere (`air`), the prism and the
scale. Once faces and sets are averaged and approximate coordinates are known, `earth`
reduces the observations to the plane of the adjustment, which may be a map `grid`.
"""
