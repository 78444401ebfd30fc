"""A site's config, and where its files are."""
