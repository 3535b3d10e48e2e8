"""What the phases in several logs show together: delays across a band, positions across angles."""
