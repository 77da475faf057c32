"""The one reading layer: any table, as people save it."""
