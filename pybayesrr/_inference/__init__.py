"""From a model and a record to a temperature."""
