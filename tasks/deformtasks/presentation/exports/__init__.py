"""A publication as a file for Excel, a GIS or a CAD program."""

from __future__ import annotations

from typing import BinaryIO

from deformtasks.tables.publication import Publication


def write_export(publication: Publication, ending: str, sink: BinaryIO) -> list[str]:
    """Write a publication in one format, and load only that format's library.

    `ending` is xlsx, gpkg, geojson or dxf. Returns notices of what the file lacks.
    """
    if ending == "xlsx":
        from .workbook import write_workbook

        return write_workbook(publication, sink)

    from .features import features_of

    features = features_of(publication)
    if ending == "dxf":
        from .drawing import write_drawing

        return write_drawing(features, sink)

    from . import gis

    write = gis.write_geopackage if ending == "gpkg" else gis.write_geojson
    return write(features, sink)
