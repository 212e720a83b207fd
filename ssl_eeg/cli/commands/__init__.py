"""The commands. Most hand their `context.params` to the public function of the same name."""
