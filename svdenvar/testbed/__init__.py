"""A small hydrostatic typhoon model: a test bed for assimilation, not a forecast model."""
