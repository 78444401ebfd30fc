"""Trimble's and Zeiss's M5 format, from DiNi levels and from total stations."""
