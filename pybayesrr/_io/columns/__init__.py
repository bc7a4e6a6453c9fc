"""Selecting columns, giving them roles, and suggesting some."""
