"""Built-in models and the plugin registry."""
