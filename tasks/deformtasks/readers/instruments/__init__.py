"""Readers for the files of total stations and levels, and the books they share."""
