"""What the nodes share: parameters, rounds, the channel, the event loop and the process."""
