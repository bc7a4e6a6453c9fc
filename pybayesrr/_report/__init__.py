"""The whole report of a fit, for `report` and for the command line: as text, JSON and a page."""
