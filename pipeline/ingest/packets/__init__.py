"""Binary telemetry. Framing (`stream`, `frames`) is apart from field decoding (`definition`)."""
