"""The keys of one state partition: their stored form, their cache and what must be committed."""
