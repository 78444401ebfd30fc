"""The report on the whole site."""

from __future__ import annotations

from deformtasks.alarms.state import state_for_report
from deformtasks.presentation.views.catalogue import Views
from deformtasks.site.sections import ReportSettings
from deformtasks.tables.publication import Publication
from deformtasks.text import counted

from . import behaviour, events, finding, method, records
from .blocks import Document
from .front import document_of, place_to_sign


def site_report(publication: Publication, names: ReportSettings) -> Document:
    """Return the report. `names` gives its client and author."""
    views = Views(publication)
    site, reader = views.site, views.reader
    epochs = counted(site["followed"], "epoch")
    if site["followed"]:
        epochs += f", from {site['baseline']} to {site['last_epoch']}"
    facts = {"Surveys": epochs} if site["epochs"] or not site["sensors"] else {}
    facts |= {"Sensors": str(len(site["sensors"]))} if site["sensors"] else {}
    state = state_for_report(publication.root, publication.manifest)
    blocks = [
        *finding.finding(views, state),
        place_to_sign(names),
        *events.open_alarms(reader),
        *events.diary(reader, reader.diary),
        *finding.plan(views),
        *behaviour.of_site(views),
        *finding.movements(views),
        *events.ended_alarms(reader),
        *method.method(views),
        *records.coordinates(site),
        *records.left_out(views),
        *records.annex(reader),
    ]
    return document_of("Deformation report", reader, names, facts, blocks)
