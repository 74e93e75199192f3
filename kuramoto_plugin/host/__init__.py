"""The hooks, their manager, the built-in plugins, and the public calls that go through them."""
