"""Every kind of potential becomes one expression graph."""
