"""Plans: how one group's bits lie in packets. A plan is all that sender and receiver share."""
