"""The commands for tables by age: ``project`` and ``life-table``."""
