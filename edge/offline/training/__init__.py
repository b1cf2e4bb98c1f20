"""What the trainable classifiers share: labelled recordings, scoring and model files."""
