"""All that runs on Ray. Nothing else imports it."""
