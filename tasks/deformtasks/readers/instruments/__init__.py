"""The files that total stations and levels write, and the field books they fill."""
