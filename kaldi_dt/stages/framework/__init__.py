"""What every stage is made with: options, arguments, and the run with its log, lock and results."""
