"""The tracker: it joins conditioning, estimation and detection for one structure."""
