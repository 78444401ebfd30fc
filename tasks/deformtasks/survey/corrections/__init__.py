"""The corrections that the config asks for.

`distances` corrects each raw reading for the `air`, the prism and the scale. Once the
faces and sets are averaged and the points' places are roughly known, `earth` brings the
observations onto the plane of the adjustment, which may be a map's `grid`.
"""
