"""From recordings to windows and folds."""
