"""The science and the storage: no Textual and no printing."""
