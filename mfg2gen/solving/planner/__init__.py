"""The social planner's optimum, and the taxes that support it."""
