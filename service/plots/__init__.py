"""Pictures of results. Importing these modules loads matplotlib, so routes do it on first use."""
