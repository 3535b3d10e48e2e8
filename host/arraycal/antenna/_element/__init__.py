"""Element design: a patch over a meshed ground, and the feed offset for low cross-polarisation."""
