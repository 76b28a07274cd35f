"""Read captures, tables and flow exports."""
