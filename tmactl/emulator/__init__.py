"""The mock bench. It is a second opinion, so it never imports theory or synthesis."""
