"""What sarcd adds to Hydra: errors in one line, resolvers, and a sweeper."""
