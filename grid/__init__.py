"""The experiment runner. Only its commands are public: `python -m grid.launch` and its siblings."""
