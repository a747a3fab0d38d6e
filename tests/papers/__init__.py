"""Published results, reproduced. `python -m papers` prints each figure beside ours."""
