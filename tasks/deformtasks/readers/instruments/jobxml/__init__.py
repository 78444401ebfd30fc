"""Trimble's JobXML, from total stations and from GNSS receivers."""
