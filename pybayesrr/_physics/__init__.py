"""The trap, and the curves that say what share of its atoms is recaptured."""
