"""Learns when a stimulus will help, after Gebodh et al. See `docs/responsiveness.md`."""
