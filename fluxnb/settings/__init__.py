"""`campaign.toml` as typed, validated models."""
