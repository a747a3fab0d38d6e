"""From alarms to the hooks that tell people of them."""
