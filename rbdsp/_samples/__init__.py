"""What recordings and streams share: sample types, framing, and how faults are reported."""
