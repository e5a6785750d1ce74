"""The reference switch controller, in Amaranth. docs/gateware.md describes it."""
