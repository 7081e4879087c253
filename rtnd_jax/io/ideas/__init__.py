"""A planner's own ideas: drawn lines, scenarios, and designs that bring their stations."""
