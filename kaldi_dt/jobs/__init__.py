"""Where work runs, and where its data waits."""
