"""Settings, the store, the pipeline and the watcher: the part that joins the others."""
