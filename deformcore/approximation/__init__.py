"""Starting coordinates, and the diagnosis of field mistakes."""
